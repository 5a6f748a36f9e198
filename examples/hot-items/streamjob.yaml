apiVersion: millrace.dev/v1
kind: StreamJob
metadata:
  name: hot-items
spec:
  job:
    entry: job.ts
    params:
      bids: "300000"
      rate: "100000"
  parallelism: 2
  checkpoints:
    interval: 1s
