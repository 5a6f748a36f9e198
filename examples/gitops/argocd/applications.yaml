# The operator, and one job. Use your own URL, image and bucket.
apiVersion: argoproj.io/v1alpha1
kind: Application
metadata: { name: millrace, namespace: argocd }
spec:
  project: default
  destination: { server: 'https://kubernetes.default.svc', namespace: millrace }
  source:
    repoURL: https://example.com/your/repository
    targetRevision: main
    path: charts/millrace
    helm:
      valuesObject:
        image: { repository: example.com/millrace }
        storage: { url: 's3://your-bucket/millrace', region: us-east-1, secretRef: { name: s3 } }
  syncPolicy:
    automated: { prune: true, selfHeal: true }
    syncOptions: [CreateNamespace=true, ServerSideApply=true]
---
apiVersion: argoproj.io/v1alpha1
kind: Application
metadata: { name: counter, namespace: argocd }
spec:
  project: default
  destination: { server: 'https://kubernetes.default.svc', namespace: default }
  source:
    repoURL: https://example.com/your/repository
    targetRevision: main
    path: examples/gitops/jobs/counter
  syncPolicy:
    automated: { prune: true, selfHeal: true }
    # Until the CRDs are there.
    retry: { limit: 10 }
    # The default, foreground, deletes the pods before a final savepoint can be taken.
    syncOptions: [PrunePropagationPolicy=background]
