# Runs here with `millrace run streamjob.yaml`, and in a cluster with `kubectl apply -f streamjob.yaml`.
apiVersion: millrace.dev/v1
kind: StreamJob
metadata:
  name: "JOB_NAME"
spec:
  job:
    entry: job.ts
    params:
      rate: "100"
  # Built from the Dockerfile. A local run ignores it.
  image: JOB_NAME:1
  parallelism: 1
  checkpoints:
    interval: 10s
