# The operator, and then the jobs. Put this in a folder that Flux already follows, with your own URL, image and bucket.
apiVersion: source.toolkit.fluxcd.io/v1
kind: GitRepository
metadata: { name: millrace, namespace: flux-system }
spec:
  url: https://example.com/your/repository
  ref: { branch: main }
  interval: 1m
---
apiVersion: helm.toolkit.fluxcd.io/v2
kind: HelmRelease
metadata: { name: millrace, namespace: flux-system }
spec:
  interval: 10m
  releaseName: millrace
  targetNamespace: millrace
  install: { createNamespace: true }
  chart:
    spec:
      chart: ./charts/millrace
      sourceRef: { kind: GitRepository, name: millrace }
  values:
    image: { repository: example.com/millrace }
    storage: { url: 's3://your-bucket/millrace', region: us-east-1, secretRef: { name: s3 } }
---
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata: { name: counter, namespace: flux-system }
spec:
  interval: 10m
  # Until the CRDs are there.
  retryInterval: 30s
  sourceRef: { kind: GitRepository, name: millrace }
  path: ./examples/gitops/jobs/counter
  targetNamespace: default
  # A pruned job keeps its state, and resumes if it comes back.
  prune: true
  # Flux reads Ready, Reconciling and Stalled with no set-up. Allow more than the job's upgrade.timeout.
  wait: true
  timeout: 6m
