apiVersion: millrace.dev/v1
kind: StreamJob
metadata: { name: counter }
spec:
  job:
    entry: job.ts
    configMap: counter-code
    params: { rate: 10 }
  autoscale: { max: 4 }
  savepoints: { every: 6h, retain: 8 }
