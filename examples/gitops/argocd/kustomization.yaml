# Add this folder to the `components` of the Kustomization that installs Argo CD.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
configMapGenerator:
  - name: argocd-cm
    behavior: merge
    files:
      - resource.customizations.health.millrace.dev_StreamJob=health.lua
      - resource.customizations.health.millrace.dev_Savepoint=health.lua
