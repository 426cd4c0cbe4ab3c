# yaml-language-server: $schema=../workflow/schemas/config.schema.json
# The study at the β that the paper's program ran: (15, 100, 100, 100) / √1000.
name: program
beta: [0.4743416490252569, 3.162277660168379, 3.162277660168379, 3.162277660168379]
