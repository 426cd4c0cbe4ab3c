# snakemake --profile profiles/slurm
# Add slurm_account or slurm_partition to default-resources: {mem_mb: 2000, runtime: 10}
set-resources:
  recover: {runtime: 20}
  comparison_measure: {runtime: 30}
  calibration_measure: {runtime: 30}
  scene_measure: {runtime: 30}
