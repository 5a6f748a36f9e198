# Made by `npm run generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: savepoints.millrace.dev
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled
spec:
  group: millrace.dev
  scope: Namespaced
  names:
    kind: Savepoint
    plural: savepoints
    singular: savepoint
    shortNames:
      - sp
    categories:
      - millrace
  versions:
    - name: v1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Job
          type: string
          jsonPath: .spec.jobName
        - name: Phase
          type: string
          jsonPath: .status.phase
        - name: URL
          type: string
          jsonPath: .status.url
        - name: Message
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
          priority: 1
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: A request for one self-contained copy of a running job's state.
          type: object
          required:
            - spec
          properties:
            apiVersion:
              type: string
            kind:
              type: string
            metadata:
              type: object
            spec:
              description: Whose state to copy.
              type: object
              required:
                - jobName
              properties:
                jobName:
                  description: The StreamJob, in the same namespace, to take a savepoint of.
                  type: string
                  maxLength: 253
                  x-kubernetes-validations:
                    - rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                      message: must be the name of a Kubernetes object
              x-kubernetes-validations:
                - rule: self == oldSelf
                  message: cannot be changed; create another Savepoint
            status:
              description: What the operator has seen and done.
              type: object
              properties:
                phase:
                  description: The last two are final.
                  type: string
                  enum:
                    - Pending
                    - Completed
                    - Failed
                url:
                  description: 'Where the savepoint is: a value for restoreFrom. Deleting this resource leaves it there.'
                  type: string
                time:
                  description: When it was taken.
                  type: string
                  format: date-time
                observedGeneration:
                  description: The generation that this status speaks of; -1 until the operator has seen one.
                  type: integer
                conditions:
                  description: Ready, Reconciling and Stalled, as kstatus reads them.
                  type: array
                  items:
                    type: object
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - observedGeneration
                      - lastTransitionTime
                    properties:
                      type:
                        description: Reconciling and Stalled are never true together.
                        type: string
                        enum:
                          - Ready
                          - Reconciling
                          - Stalled
                      status:
                        description: Whether it holds.
                        type: string
                        enum:
                          - 'True'
                          - 'False'
                      reason:
                        description: The cause, as one word.
                        type: string
                      message:
                        description: The cause and the fix.
                        type: string
                      observedGeneration:
                        description: The generation that it speaks of.
                        type: integer
                      lastTransitionTime:
                        description: When its status last changed.
                        type: string
                        format: date-time
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
              default:
                observedGeneration: -1
