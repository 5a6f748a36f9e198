apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [streamjob.yaml]
configMapGenerator:
  - name: counter-code
    files: [job.ts]
# The operator sees a change to the ConfigMap by itself, so its name needs no hash.
generatorOptions: { disableNameSuffixHash: true }
