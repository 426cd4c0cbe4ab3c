# snakemake --profile profiles/slurm
# Add slurm_account or slurm_partition to default-resources if your cluster needs them.
executor: slurm
jobs: 50
latency-wait: 60  # s, for shared file systems
# Memory in MB and runtime in minutes: several times what the paper study needs.
default-resources: {mem_mb: 2000, runtime: 10}
set-resources:
  recover: {runtime: 20}
  controls_recover: {runtime: 20}
  order_recover: {runtime: 20}
  comparison_measure: {runtime: 30}
  calibration_measure: {runtime: 30}
  scene_measure: {runtime: 30}
  turbulence_measure: {runtime: 30}
