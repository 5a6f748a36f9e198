# Made by `npm run generate`.
apiVersion: v1
kind: Namespace
metadata:
  name: millrace
---
# Source: millrace/templates/deployment.yaml
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: millrace-operator
  namespace: "millrace"
  labels:
    app.kubernetes.io/name: millrace
    app.kubernetes.io/instance: "millrace"
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: millrace
      app.kubernetes.io/instance: "millrace"
      app.kubernetes.io/component: operator

---
# Source: millrace/templates/rbac.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: millrace-operator
  namespace: "millrace"
  labels:
    app.kubernetes.io/name: millrace
    app.kubernetes.io/instance: "millrace"
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"

---
# Source: millrace/templates/crds.yaml
# Made by `npm run generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: streamjobs.millrace.dev
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled
spec:
  group: millrace.dev
  scope: Namespaced
  names:
    kind: StreamJob
    plural: streamjobs
    singular: streamjob
    shortNames:
      - sj
    categories:
      - millrace
  versions:
    - name: v1
      served: true
      storage: true
      subresources:
        status: {}
        scale:
          specReplicasPath: .spec.parallelism
          statusReplicasPath: .status.parallelism
          labelSelectorPath: .status.selector
      additionalPrinterColumns:
        - name: Phase
          type: string
          jsonPath: .status.phase
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Reason
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Parallelism
          type: integer
          jsonPath: .status.parallelism
        - name: Restarts
          type: integer
          jsonPath: .status.restarts
        - name: Checkpoint
          type: date
          jsonPath: .status.lastCheckpoint.time
        - name: Message
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
          priority: 1
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: A stateful stream processing job.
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
              description: The job, and how to run it.
              type: object
              required:
                - job
              properties:
                job:
                  description: 'What to run: exactly one of entry, inline and sql.'
                  type: object
                  properties:
                    entry:
                      description: 'The module or .sql script to run: in the ConfigMap if there is one, else in the image, where a relative path starts at the working directory. In a local run it is beside the manifest.'
                      type: string
                      minLength: 1
                      maxLength: 1024
                    configMap:
                      description: A ConfigMap that holds the entry and the files that it imports, so that no image is built. A change to it is an upgrade.
                      type: string
                      maxLength: 253
                      x-kubernetes-validations:
                        - rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                          message: must be the name of a Kubernetes object
                    inline:
                      description: The job as TypeScript.
                      type: string
                      minLength: 1
                      maxLength: 65536
                    sql:
                      description: The job as a SQL script.
                      type: string
                      minLength: 1
                      maxLength: 65536
                    params:
                      description: Values that the job reads from env.params. Quote text that looks like a number, such as 1.10. Put secrets in env.
                      type: object
                      additionalProperties:
                        x-kubernetes-preserve-unknown-fields: true
                        maxProperties: 0
                        maxItems: 0
                    runtimePackages:
                      description: Packages that the job takes from the runtime even if it has its own copy. 'millrace' always is.
                      maxItems: 100
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 214
                  x-kubernetes-validations:
                    - rule: '(has(self.entry) ? 1 : 0) + (has(self.inline) ? 1 : 0) + (has(self.sql) ? 1 : 0) == 1'
                      message: must have exactly one of entry, inline and sql
                    - rule: '!has(self.configMap) || has(self.entry)'
                      message: needs entry, to name the file in it that is the job
                      fieldPath: .configMap
                image:
                  description: An image built from the runtime image. By default the runtime image itself, pinned in status when the job first starts.
                  type: string
                  minLength: 1
                  maxLength: 1024
                parallelism:
                  description: 'How many subtasks each operator has. kubectl scale sets it. With autoscale it is only the start. Default: 1.'
                  type: integer
                  minimum: 1
                  maximum: 32768
                  default: 1
                maxParallelism:
                  description: 'The number of key groups, and so the highest parallelism. Fixed once the job has state. Default: 120.'
                  type: integer
                  minimum: 1
                  maximum: 32768
                suspend:
                  description: 'True takes a savepoint and removes the pods. False resumes. Default: false.'
                  type: boolean
                storage:
                  description: Where checkpoints and savepoints go. By default the chart's, pinned in status when the job first starts; in a local run, .millrace/ in the working directory.
                  type: object
                  required:
                    - url
                  properties:
                    url:
                      description: s3://bucket/prefix, or file:///path on a volume that all pods share. The job's folder is <url>/<namespace>/<name>.
                      type: string
                      maxLength: 2048
                      x-kubernetes-validations:
                        - rule: self.matches(r'^(s3://[^/@:]+(/.*)?|file:///.*)$')
                          message: must be s3://bucket/prefix or file:///absolute/path
                    endpoint:
                      description: The address of an S3-compatible server.
                      type: string
                      maxLength: 2048
                      x-kubernetes-validations:
                        - rule: self.matches(r'^https?://[^@ ]+$')
                          message: must be an http:// or https:// address without a password
                    region:
                      description: The bucket's region.
                      type: string
                      minLength: 1
                      maxLength: 64
                    secretRef:
                      description: A Secret in the job's namespace with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Without it the AWS SDK's own chain is used.
                      type: object
                      required:
                        - name
                      properties:
                        name:
                          description: The Secret's name.
                          type: string
                          maxLength: 253
                          x-kubernetes-validations:
                            - rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                              message: must be the name of a Kubernetes object
                    pathStyle:
                      description: Puts the bucket in the path and not in the host name. The default with an endpoint.
                      type: boolean
                    conditionalWrites:
                      description: 'False accepts a store without If-None-Match. A replaced coordinator that lives on can then commit output twice. Default: true.'
                      type: boolean
                checkpoints:
                  description: How state is saved while the job runs.
                  type: object
                  properties:
                    interval:
                      description: 'The time between checkpoints, and so between commits. Default: 10s.'
                      x-kubernetes-int-or-string: true
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: 'type(self) == int ? self > 0 : self.matches(r''^([0-9]+([.][0-9]+)?(ms|s|m|h|d))+$'') && self.matches(''[1-9]'')'
                          message: must be a duration above zero, such as 250ms, 10s, 1m30s or 7d
                    timeout:
                      description: 'A checkpoint that takes longer fails. Default: 10m.'
                      x-kubernetes-int-or-string: true
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: 'type(self) == int ? self > 0 : self.matches(r''^([0-9]+([.][0-9]+)?(ms|s|m|h|d))+$'') && self.matches(''[1-9]'')'
                          message: must be a duration above zero, such as 250ms, 10s, 1m30s or 7d
                    retain:
                      description: 'How many checkpoints are kept. Default: 3.'
                      type: integer
                      minimum: 1
                      maximum: 1000
                    mode:
                      description: 'at-least-once does not align barriers, so a recovery may count a record twice. Default: exactly-once.'
                      type: string
                      enum:
                        - exactly-once
                        - at-least-once
                savepoints:
                  description: Takes savepoints on a schedule, in a cluster. No other savepoint is ever cleaned up.
                  type: object
                  required:
                    - every
                  properties:
                    every:
                      description: The time between scheduled savepoints.
                      x-kubernetes-int-or-string: true
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: 'type(self) == int ? self > 0 : self.matches(r''^([0-9]+([.][0-9]+)?(ms|s|m|h|d))+$'') && self.matches(''[1-9]'')'
                          message: must be a duration above zero, such as 250ms, 10s, 1m30s or 7d
                    retain:
                      description: 'How many scheduled savepoints are kept. Default: 5.'
                      type: integer
                      minimum: 1
                      maximum: 10000
                state:
                  description: Where keyed state lives while the job runs.
                  type: object
                  properties:
                    backend:
                      description: 'disk holds state that is larger than memory. A snapshot of either restores into either. Default: memory.'
                      type: string
                      enum:
                        - memory
                        - disk
                upgrade:
                  description: How a change to the job is carried out.
                  type: object
                  properties:
                    mode:
                      description: 'savepoint keeps a copy of the state that the new version starts from. last-checkpoint hands over the same state without the copy. stateless starts each new version empty. Default: savepoint.'
                      type: string
                      enum:
                        - savepoint
                        - last-checkpoint
                        - stateless
                    rollback:
                      description: 'Goes back to the previous version if the new one fails within the timeout after the switch. Default: true.'
                      type: boolean
                    timeout:
                      description: 'The limit for each step: for new pods to get ready, for the old job to stop, and for the new one to prove itself. Default: 5m.'
                      x-kubernetes-int-or-string: true
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: 'type(self) == int ? self > 0 : self.matches(r''^([0-9]+([.][0-9]+)?(ms|s|m|h|d))+$'') && self.matches(''[1-9]'')'
                          message: must be a duration above zero, such as 250ms, 10s, 1m30s or 7d
                    allowNonRestoredState:
                      description: 'Drops state that no operator of the new version owns, where the upgrade would otherwise be refused. Default: false.'
                      type: boolean
                restoreFrom:
                  description: A savepoint or checkpoint to start from. Each new value is used once, and never again on a later restart.
                  type: string
                  maxLength: 2048
                  x-kubernetes-validations:
                    - rule: self.matches(r'^(s3://[^/@:]+(/.*)?|file:///.*)$')
                      message: must be s3://bucket/prefix or file:///absolute/path
                restart:
                  description: What follows a failure.
                  type: object
                  properties:
                    maxAttempts:
                      description: 'Restarts in a row, with no checkpoint between, before the job fails. Default: no limit.'
                      type: integer
                      minimum: 0
                      maximum: 2147483647
                    backoff:
                      description: 'The first wait. It doubles up to a minute. Default: 1s.'
                      x-kubernetes-int-or-string: true
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: 'type(self) == int ? self > 0 : self.matches(r''^([0-9]+([.][0-9]+)?(ms|s|m|h|d))+$'') && self.matches(''[1-9]'')'
                          message: must be a duration above zero, such as 250ms, 10s, 1m30s or 7d
                autoscale:
                  description: Fits the parallelism to the load. Its decisions go to status, never to spec.
                  type: object
                  required:
                    - max
                  properties:
                    min:
                      description: 'The lowest parallelism. Default: 1.'
                      type: integer
                      minimum: 1
                      maximum: 32768
                    max:
                      description: The highest parallelism.
                      type: integer
                      minimum: 1
                      maximum: 32768
                    targetUtilization:
                      description: 'The share of time that the busiest slot should work. Default: 0.7.'
                      type: number
                      minimum: 0.05
                      maximum: 0.95
                    window:
                      description: 'How long the load is measured for each decision. Default: 1m.'
                      x-kubernetes-int-or-string: true
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: 'type(self) == int ? self > 0 : self.matches(r''^([0-9]+([.][0-9]+)?(ms|s|m|h|d))+$'') && self.matches(''[1-9]'')'
                          message: must be a duration above zero, such as 250ms, 10s, 1m30s or 7d
                    catchUp:
                      description: 'The time in which a source''s backlog should be gone. Default: 5m.'
                      x-kubernetes-int-or-string: true
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: 'type(self) == int ? self > 0 : self.matches(r''^([0-9]+([.][0-9]+)?(ms|s|m|h|d))+$'') && self.matches(''[1-9]'')'
                          message: must be a duration above zero, such as 250ms, 10s, 1m30s or 7d
                    scaleDownAfter:
                      description: 'How long the load must stay low before each step down. Default: 10m.'
                      x-kubernetes-int-or-string: true
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: 'type(self) == int ? self > 0 : self.matches(r''^([0-9]+([.][0-9]+)?(ms|s|m|h|d))+$'') && self.matches(''[1-9]'')'
                          message: must be a duration above zero, such as 250ms, 10s, 1m30s or 7d
                  x-kubernetes-validations:
                    - rule: '!has(self.min) || self.min <= self.max'
                      message: must not be above max
                      fieldPath: .min
                restartNonce:
                  description: Any change restarts the job by its upgrade mode, a failed job too.
                  type: integer
                deletion:
                  description: What deleting the resource does.
                  type: object
                  properties:
                    savepoint:
                      description: 'Takes a savepoint before the pods go. Default: false.'
                      type: boolean
                    state:
                      description: 'delete empties the job''s folder. Its savepoints stay only if savepoint is true. Default: retain.'
                      type: string
                      enum:
                        - retain
                        - delete
                    timeout:
                      description: 'After this long the resource goes, done or not. Default: 1m.'
                      x-kubernetes-int-or-string: true
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: 'type(self) == int ? self > 0 : self.matches(r''^([0-9]+([.][0-9]+)?(ms|s|m|h|d))+$'') && self.matches(''[1-9]'')'
                          message: must be a duration above zero, such as 250ms, 10s, 1m30s or 7d
                env:
                  description: Variables for the coordinator and the workers, as in a container.
                  maxItems: 500
                  type: array
                  items:
                    type: object
                    required:
                      - name
                    properties:
                      name:
                        description: The variable's name.
                        type: string
                        minLength: 1
                        maxLength: 253
                      value:
                        description: Its value.
                        type: string
                      valueFrom:
                        description: Where its value comes from, as in a container.
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                    x-kubernetes-validations:
                      - rule: '!(has(self.value) && has(self.valueFrom))'
                        message: must not have both value and valueFrom
                envFrom:
                  description: Secrets and ConfigMaps to take variables from, as in a container.
                  maxItems: 100
                  type: array
                  items:
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                workers:
                  description: The pods that process records.
                  type: object
                  properties:
                    slots:
                      description: 'Threads in each worker pod. One runs one subtask of every operator. Default: 1.'
                      type: integer
                      minimum: 1
                      maximum: 256
                    resources:
                      description: The container's resources.
                      type: object
                      properties:
                        requests:
                          description: What the scheduler sets aside, such as cpu and memory.
                          type: object
                          additionalProperties:
                            x-kubernetes-preserve-unknown-fields: true
                            maxProperties: 0
                            maxItems: 0
                        limits:
                          description: The most that the container may use.
                          type: object
                          additionalProperties:
                            x-kubernetes-preserve-unknown-fields: true
                            maxProperties: 0
                            maxItems: 0
                    podTemplate:
                      description: Merged into each pod, for volumes, a service account, placement or sidecars.
                      type: object
                      properties:
                        metadata:
                          description: The pod's labels and annotations.
                          type: object
                          properties:
                            labels:
                              description: Labels to add.
                              type: object
                              additionalProperties:
                                type: string
                            annotations:
                              description: Annotations to add.
                              type: object
                              additionalProperties:
                                type: string
                        spec:
                          description: A pod's spec. The container named millrace is merged into ours; others are added.
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
                coordinator:
                  description: The pod that directs checkpoints and serves the dashboard.
                  type: object
                  properties:
                    resources:
                      description: The container's resources.
                      type: object
                      properties:
                        requests:
                          description: What the scheduler sets aside, such as cpu and memory.
                          type: object
                          additionalProperties:
                            x-kubernetes-preserve-unknown-fields: true
                            maxProperties: 0
                            maxItems: 0
                        limits:
                          description: The most that the container may use.
                          type: object
                          additionalProperties:
                            x-kubernetes-preserve-unknown-fields: true
                            maxProperties: 0
                            maxItems: 0
                    podTemplate:
                      description: Merged into each pod, for volumes, a service account, placement or sidecars.
                      type: object
                      properties:
                        metadata:
                          description: The pod's labels and annotations.
                          type: object
                          properties:
                            labels:
                              description: Labels to add.
                              type: object
                              additionalProperties:
                                type: string
                            annotations:
                              description: Annotations to add.
                              type: object
                              additionalProperties:
                                type: string
                        spec:
                          description: A pod's spec. The container named millrace is merged into ours; others are added.
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
              x-kubernetes-validations:
                - rule: '!has(self.parallelism) || self.parallelism <= (has(self.maxParallelism) ? self.maxParallelism : 120)'
                  message: must not be above maxParallelism, which is 120 by default
                  fieldPath: .parallelism
                - rule: '!has(self.autoscale) || self.autoscale.max <= (has(self.maxParallelism) ? self.maxParallelism : 120)'
                  message: must not be above maxParallelism, which is 120 by default
                  fieldPath: .autoscale.max
            status:
              description: What the operator has seen and done.
              type: object
              properties:
                phase:
                  description: What the job is doing.
                  type: string
                  enum:
                    - Pending
                    - Starting
                    - Running
                    - Upgrading
                    - Restarting
                    - Suspended
                    - Finished
                    - Failed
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
                parallelism:
                  description: The parallelism that runs now.
                  type: integer
                selector:
                  description: Selects the workers that run now, for an HPA.
                  type: string
                restarts:
                  description: How often the job has restarted after a failure.
                  type: integer
                lastCheckpoint:
                  description: The newest checkpoint, up to 10 s behind. Storage alone decides what is restored.
                  type: object
                  required:
                    - id
                    - time
                    - url
                  properties:
                    id:
                      description: The checkpoint's number.
                      type: integer
                    time:
                      description: When it was taken.
                      type: string
                      format: date-time
                    url:
                      description: 'Where it is: a value for restoreFrom.'
                      type: string
                lastSavepoint:
                  description: The newest savepoint.
                  type: object
                  required:
                    - id
                    - time
                    - url
                  properties:
                    id:
                      description: The checkpoint's number.
                      type: integer
                    time:
                      description: When it was taken.
                      type: string
                      format: date-time
                    url:
                      description: 'Where it is: a value for restoreFrom.'
                      type: string
                image:
                  description: The runtime image, as pinned for a job that names none.
                  type: string
                storage:
                  description: The chart's storage, as pinned for a job that names none.
                  type: object
                  required:
                    - url
                  properties:
                    url:
                      description: s3://bucket/prefix, or file:///path on a volume that all pods share. The job's folder is <url>/<namespace>/<name>.
                      type: string
                      maxLength: 2048
                      x-kubernetes-validations:
                        - rule: self.matches(r'^(s3://[^/@:]+(/.*)?|file:///.*)$')
                          message: must be s3://bucket/prefix or file:///absolute/path
                    endpoint:
                      description: The address of an S3-compatible server.
                      type: string
                      maxLength: 2048
                      x-kubernetes-validations:
                        - rule: self.matches(r'^https?://[^@ ]+$')
                          message: must be an http:// or https:// address without a password
                    region:
                      description: The bucket's region.
                      type: string
                      minLength: 1
                      maxLength: 64
                    secretRef:
                      description: A Secret in the job's namespace with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Without it the AWS SDK's own chain is used.
                      type: object
                      required:
                        - name
                      properties:
                        name:
                          description: The Secret's name.
                          type: string
                          maxLength: 253
                          x-kubernetes-validations:
                            - rule: self.matches(r'^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$')
                              message: must be the name of a Kubernetes object
                    pathStyle:
                      description: Puts the bucket in the path and not in the host name. The default with an endpoint.
                      type: boolean
                    conditionalWrites:
                      description: 'False accepts a store without If-None-Match. A replaced coordinator that lives on can then commit output twice. Default: true.'
                      type: boolean
                autoscale:
                  description: The autoscaler's last decision.
                  type: object
                  required:
                    - parallelism
                    - time
                    - message
                  properties:
                    parallelism:
                      description: The parallelism that it wants.
                      type: integer
                    time:
                      description: When it decided.
                      type: string
                      format: date-time
                    message:
                      description: Why.
                      type: string
                    lowSince:
                      description: Since when the load has been low.
                      type: string
                      format: date-time
                    pausedUntil:
                      description: Set after a rescale could not be made.
                      type: string
                      format: date-time
                lifecycle:
                  description: The operator's own record of what it is doing.
                  type: object
                  required:
                    - runs
                  properties:
                    runs:
                      description: How many runs have been made.
                      type: integer
                    current:
                      description: The run that has the job, or had it last.
                      type: object
                      required:
                        - id
                        - revision
                        - parallelism
                        - workers
                        - storageUrl
                        - cause
                        - request
                        - createdAt
                        - state
                      properties:
                        id:
                          description: Names one coordinator and its workers.
                          type: string
                        revision:
                          description: A hash of the code and of the fields that the pods are made from.
                          type: string
                        parallelism:
                          description: Its parallelism.
                          type: integer
                        workers:
                          description: How many workers it has.
                          type: integer
                        storageUrl:
                          description: Where its state goes.
                          type: string
                        cause:
                          description: Why it was made.
                          type: string
                          enum:
                            - Start
                            - Upgrade
                            - Rescale
                            - Autoscale
                            - Resume
                            - Rollback
                        request:
                          description: A hash of what the spec asked for then.
                          type: string
                        createdAt:
                          description: When it was made.
                          type: string
                          format: date-time
                        expectsState:
                          description: Whether it must find a snapshot.
                          type: boolean
                        freshOnce:
                          description: Set if it starts without state.
                          type: string
                        restoreFrom:
                          description: Set if it starts from another snapshot than the newest.
                          type: object
                          required:
                            - url
                            - once
                          properties:
                            url:
                              description: The snapshot.
                              type: string
                            once:
                              description: What storage remembers, so as to apply it once.
                              type: string
                        allowNonRestoredState:
                          description: Whether it may drop state.
                          type: boolean
                        state:
                          description: Only the first two have pods.
                          type: string
                          enum:
                            - Active
                            - Stopping
                            - Stopped
                            - Finished
                            - Failed
                        reached:
                          description: How far it has been seen to get.
                          type: string
                          enum:
                            - Running
                            - Checkpoint
                        stopBy:
                          description: When its pods go, stopped or not.
                          type: string
                          format: date-time
                        savepoint:
                          description: The name of the savepoint that it stops with.
                          type: string
                        savepointUrl:
                          description: That savepoint, once it is complete.
                          type: string
                        failure:
                          description: Why it failed.
                          type: object
                          required:
                            - reason
                            - message
                          properties:
                            reason:
                              description: The cause, as one word.
                              type: string
                            message:
                              description: The cause and the fix.
                              type: string
                        coordinator:
                          description: The process that last reported.
                          type: string
                        restarts:
                          description: The restarts which that process has counted.
                          type: integer
                    next:
                      description: The run that is getting ready to take over.
                      type: object
                      required:
                        - id
                        - revision
                        - parallelism
                        - workers
                        - storageUrl
                        - cause
                        - request
                        - createdAt
                      properties:
                        id:
                          description: Names one coordinator and its workers.
                          type: string
                        revision:
                          description: A hash of the code and of the fields that the pods are made from.
                          type: string
                        parallelism:
                          description: Its parallelism.
                          type: integer
                        workers:
                          description: How many workers it has.
                          type: integer
                        storageUrl:
                          description: Where its state goes.
                          type: string
                        cause:
                          description: Why it was made.
                          type: string
                          enum:
                            - Start
                            - Upgrade
                            - Rescale
                            - Autoscale
                            - Resume
                            - Rollback
                        request:
                          description: A hash of what the spec asked for then.
                          type: string
                        createdAt:
                          description: When it was made.
                          type: string
                          format: date-time
                        expectsState:
                          description: Whether it must find a snapshot.
                          type: boolean
                        freshOnce:
                          description: Set if it starts without state.
                          type: string
                        restoreFrom:
                          description: Set if it starts from another snapshot than the newest.
                          type: object
                          required:
                            - url
                            - once
                          properties:
                            url:
                              description: The snapshot.
                              type: string
                            once:
                              description: What storage remembers, so as to apply it once.
                              type: string
                        allowNonRestoredState:
                          description: Whether it may drop state.
                          type: boolean
                    fallback:
                      description: The version that a rollback would go back to.
                      type: object
                      required:
                        - revision
                        - parallelism
                        - workers
                        - storageUrl
                        - until
                      properties:
                        revision:
                          description: A hash of the code and of the fields that the pods are made from.
                          type: string
                        parallelism:
                          description: Its parallelism.
                          type: integer
                        workers:
                          description: How many workers it has.
                          type: integer
                        storageUrl:
                          description: Where its state goes.
                          type: string
                        until:
                          description: When the new version counts as good.
                          type: string
                          format: date-time
                        snapshotUrl:
                          description: The state to go back to, if the new version did not carry it on.
                          type: string
                    rejected:
                      description: A change that could not be made. It is not tried again until the spec changes.
                      type: object
                      required:
                        - request
                        - reason
                        - message
                      properties:
                        request:
                          description: A hash of what the spec asked for.
                          type: string
                        reason:
                          description: The cause, as one word.
                          type: string
                        message:
                          description: The cause and the fix.
                          type: string
                    restoredFrom:
                      description: The last value of restoreFrom that was used.
                      type: string
                    undoneRestore:
                      description: A value of restoreFrom that a rollback undid, and so may be used again.
                      type: string
                    schedule:
                      description: Scheduled savepoints.
                      type: object
                      required:
                        - last
                      properties:
                        last:
                          description: When the last one was due.
                          type: string
                          format: date-time
                        pending:
                          description: The savepoint that is being taken.
                          type: string
                        sweep:
                          description: The clean-up that is under way.
                          type: string
              default:
                observedGeneration: -1
          x-kubernetes-validations:
            - rule: size(self.metadata.name) <= 48 && self.metadata.name.matches('^[a-z]([-a-z0-9]*[a-z0-9])?$')
              message: metadata.name must start with a letter and have at most 48 lower-case letters, digits and hyphens

---
# Source: millrace/templates/crds.yaml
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

---
# Source: millrace/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: "millrace:millrace-operator"
  labels:
    app.kubernetes.io/name: millrace
    app.kubernetes.io/instance: "millrace"
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
rules:
  # patch sets a finalizer; the operator never writes a spec.
  - { apiGroups: [millrace.dev], resources: [streamjobs], verbs: [list, watch, patch] }
  - { apiGroups: [millrace.dev], resources: [savepoints], verbs: [list, watch] }
  - { apiGroups: [millrace.dev], resources: [streamjobs/status, savepoints/status], verbs: [patch] }
  - { apiGroups: [millrace.dev], resources: [streamjobs/finalizers], verbs: [update] }
  - { apiGroups: [''], resources: [pods, configmaps], verbs: [get, list, watch, create, delete] }
  - { apiGroups: [''], resources: [services], verbs: [get, list, watch, create, patch, delete] }
  - { apiGroups: [policy], resources: [poddisruptionbudgets], verbs: [get, list, watch, create, delete] }
  # For each job's token, by name. It cannot list Secrets.
  - { apiGroups: [''], resources: [secrets], verbs: [get, create] }
  - { apiGroups: [''], resources: [events], verbs: [create] }

---
# Source: millrace/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: "millrace:millrace-operator:edit"
  labels:
    app.kubernetes.io/name: millrace
    app.kubernetes.io/instance: "millrace"
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
    rbac.authorization.k8s.io/aggregate-to-admin: 'true'
    rbac.authorization.k8s.io/aggregate-to-edit: 'true'
rules:
  - apiGroups: [millrace.dev]
    resources: [streamjobs, streamjobs/scale, savepoints]
    verbs: [create, update, patch, delete, deletecollection]

---
# Source: millrace/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: "millrace:millrace-operator:view"
  labels:
    app.kubernetes.io/name: millrace
    app.kubernetes.io/instance: "millrace"
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
    rbac.authorization.k8s.io/aggregate-to-view: 'true'
rules:
  - apiGroups: [millrace.dev]
    resources: [streamjobs, streamjobs/scale, streamjobs/status, savepoints, savepoints/status]
    verbs: [get, list, watch]

---
# Source: millrace/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: "millrace:millrace-operator"
  labels:
    app.kubernetes.io/name: millrace
    app.kubernetes.io/instance: "millrace"
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: "millrace:millrace-operator" }
subjects:
  - { kind: ServiceAccount, name: millrace-operator, namespace: "millrace" }

---
# Source: millrace/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: "millrace-operator-lease"
  namespace: "millrace"
  labels:
    app.kubernetes.io/name: millrace
    app.kubernetes.io/instance: "millrace"
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
rules:
  - { apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create] }
  - { apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [millrace-operator], verbs: [get, update] }

---
# Source: millrace/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: "millrace-operator-lease"
  namespace: "millrace"
  labels:
    app.kubernetes.io/name: millrace
    app.kubernetes.io/instance: "millrace"
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: "millrace-operator-lease" }
subjects:
  - { kind: ServiceAccount, name: millrace-operator, namespace: "millrace" }

---
# Source: millrace/templates/deployment.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: millrace-operator
  namespace: "millrace"
  labels:
    app.kubernetes.io/name: millrace
    app.kubernetes.io/instance: "millrace"
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: millrace
      app.kubernetes.io/instance: "millrace"
      app.kubernetes.io/component: operator
  template:
    metadata:
      labels:
        app.kubernetes.io/component: operator
        app.kubernetes.io/instance: millrace
        app.kubernetes.io/name: millrace
        app.kubernetes.io/version: 0.1.0
    spec:
      serviceAccountName: millrace-operator
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels:
                    app.kubernetes.io/name: millrace
                    app.kubernetes.io/instance: "millrace"
                    app.kubernetes.io/component: operator
      containers:
        - name: operator
          image: "millrace:0.1.0"
          imagePullPolicy: IfNotPresent
          command: [node, --max-semi-space-size=4, /opt/millrace/dist/operator/main.js]
          env:
            - { name: MILLRACE_IMAGE, value: "millrace:0.1.0" }
            - { name: MILLRACE_NAMESPACE, value: "millrace" }
            - { name: MILLRACE_LEASE, value: millrace-operator }
            - { name: MILLRACE_LOG_LEVEL, value: info }
          ports:
            - { name: metrics, containerPort: 8080 }
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 2
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            initialDelaySeconds: 30
            timeoutSeconds: 5
          resources:
            limits:
              memory: 512Mi
            requests:
              cpu: 50m
              memory: 192Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
