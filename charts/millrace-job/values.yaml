# The job's name, which also names its folder in storage. Default: the release's.
name: ''
labels: {}
annotations: {}

# The job's code by file name, for a job without an image. They go into a ConfigMap that spec.job.entry is found in.
#   helm install hot-items charts/millrace-job --set spec.job.entry=job.ts --set-file 'files.job\.ts=job.ts'
files: {}

# The StreamJob's spec, as it stands. The API server checks it.
spec: {}
