openapi: 3.1.0
info:
  title: Millrace coordinator
  version: '1'
  description: >-
    Each job's coordinator serves this API, on port 8081 by default. Changes, records and state need the job's token.
    Without it the other routes leave out the text of errors, which can quote a record. A coordinator that listens on
    loopback answers 403 to a foreign Host or Origin. Later versions may add fields to any answer.
  license: { name: Apache 2.0, identifier: Apache-2.0 }
servers:
  - url: http://127.0.0.1:8081
security: [{}, { token: [] }]

paths:
  /healthz:
    get:
      operationId: getHealth
      summary: Whether the process lives
      responses:
        '200': { $ref: '#/components/responses/Text' }
  /readyz:
    get:
      operationId: getReadiness
      summary: The phase, with 200 while it is `running`
      responses:
        '200': { $ref: '#/components/responses/Text' }
        '503': { $ref: '#/components/responses/Text' }
  /metrics:
    get:
      operationId: getMetrics
      summary: Metrics in Prometheus's text format
      responses:
        '200': { $ref: '#/components/responses/Text' }
  /api/v1/job:
    get:
      operationId: getJob
      summary: The phase, graph, totals and failures of the job
      parameters:
        - name: after
          in: query
          description: Waits for up to 20 s, until `version` is another than this.
          schema: { type: integer }
      responses:
        '200': { $ref: '#/components/responses/Job' }
        default: { $ref: '#/components/responses/Refusal' }
  /api/v1/checkpoints:
    get:
      operationId: listCheckpoints
      summary: The latest 100 checkpoints, oldest first, and this process's totals
      responses:
        '200':
          description: The checkpoints.
          content:
            application/json:
              schema:
                type: object
                required: [recent, completed, failed]
                properties:
                  recent: { type: array, items: { $ref: '#/components/schemas/Checkpoint' } }
                  completed: { type: integer }
                  failed: { type: integer }
                  cleanupFailures: { type: integer }
        default: { $ref: '#/components/responses/Refusal' }
  /api/v1/savepoints:
    post:
      operationId: takeSavepoint
      summary: Starts a savepoint
      description: A name is taken once, so a request that has one can be repeated. Follow `Location` for the outcome.
      security: [{ token: [] }]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                name: { $ref: '#/components/schemas/SavepointName' }
      responses:
        '202':
          description: The savepoint has been asked for.
          headers:
            Location: { schema: { type: string } }
          content:
            application/json:
              schema: { $ref: '#/components/schemas/Job' }
        default: { $ref: '#/components/responses/Refusal' }
  /api/v1/savepoints/{name}:
    get:
      operationId: getSavepoint
      summary: One of this run's latest 50 savepoints
      parameters:
        - { name: name, in: path, required: true, schema: { $ref: '#/components/schemas/SavepointName' } }
      responses:
        '200':
          description: The savepoint.
          content:
            application/json:
              schema: { $ref: '#/components/schemas/Savepoint' }
        default: { $ref: '#/components/responses/Refusal' }
  /api/v1/state/{name}/{key}:
    get:
      operationId: getState
      summary: The current value of a queryable state for one key
      security: [{ token: [] }]
      parameters:
        - { name: name, in: path, required: true, schema: { type: string } }
        - name: key
          in: path
          required: true
          description: Tried as JSON, then as plain text, then as a bigint or an ISO date. `"1"` is always the string.
          schema: { type: string }
      responses:
        '200':
          description: The value.
          content:
            application/json:
              schema: {}
        default: { $ref: '#/components/responses/Refusal' }
  /api/v1/operators/{id}/sample:
    get:
      operationId: sampleRecords
      summary: A few records that the operator emits, or that a sink receives, within the next moment
      security: [{ token: [] }]
      parameters:
        - { name: id, in: path, required: true, schema: { type: string } }
      responses:
        '200':
          description: The records, each as JSON text.
          content:
            application/json:
              schema:
                type: object
                required: [records]
                properties:
                  records:
                    type: array
                    items:
                      type: object
                      required: [subtask, record]
                      properties:
                        subtask: { type: integer }
                        record: { type: string }
        default: { $ref: '#/components/responses/Refusal' }
  /api/v1/start:
    post:
      operationId: startRun
      summary: Lets a run in `standby` take the job over
      description: For the operator. To start a job yourself, set `spec.suspend` to false.
      security: [{ token: [] }]
      responses:
        '202': { $ref: '#/components/responses/Job' }
        default: { $ref: '#/components/responses/Refusal' }
  /api/v1/stop:
    post:
      operationId: stopRun
      summary: Takes a last checkpoint, commits it and stops
      description: For the operator. To stop a job yourself, set `spec.suspend` to true.
      security: [{ token: [] }]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                savepoint: { $ref: '#/components/schemas/SavepointName' }
                drain: { type: boolean, description: 'First ends event time, so that every window fires.' }
      responses:
        '202': { $ref: '#/components/responses/Job' }
        default: { $ref: '#/components/responses/Refusal' }

components:
  securitySchemes:
    token: { type: http, scheme: bearer }
  responses:
    Text:
      description: Plain text.
      content:
        text/plain:
          schema: { type: string }
    Job:
      description: The job as it is now. The outcome of a command shows in later answers.
      content:
        application/json:
          schema: { $ref: '#/components/schemas/Job' }
    Refusal:
      description: >-
        400 for a malformed request, 401 for a missing or wrong token, 404 for what does not exist, 409 for what the
        job cannot do, and 503 for what needs a running job.
      content:
        application/json:
          schema:
            type: object
            required: [code, message]
            properties:
              code: { type: string }
              message: { type: string }
              fix: { type: string }
  schemas:
    SavepointName: { type: string, pattern: '^[A-Za-z0-9][A-Za-z0-9._-]*$', maxLength: 255 }
    Job:
      type: object
      required: [name, runId, version, phase, parallelism, workers, restarts, checkpoints, savepoints, failures, operators]
      properties:
        name: { type: string }
        runId: { type: string, description: An upgrade or a rescale is a new run. }
        version: { type: integer, description: Changes with every field but `operators`. }
        phase: { enum: [loading, standby, starting, running, restarting, stopping, stopped, finished, failed, fenced] }
        parallelism: { type: integer }
        workers:
          type: object
          required: [expected, ready]
          properties:
            expected: { type: integer }
            ready: { type: integer }
        restarts: { type: integer }
        checkpoints: { type: integer, description: Completed by this process. }
        restoredFrom: { $ref: '#/components/schemas/Snapshot' }
        lastCheckpoint: { $ref: '#/components/schemas/Snapshot' }
        lastSavepoint: { $ref: '#/components/schemas/Snapshot' }
        savepoints: { type: array, items: { $ref: '#/components/schemas/Savepoint' } }
        failure: { $ref: '#/components/schemas/Failure' }
        failures: { type: array, description: 'The latest 20, oldest first.', items: { $ref: '#/components/schemas/Failure' } }
        operators: { type: array, items: { $ref: '#/components/schemas/Operator' } }
    Snapshot:
      type: object
      required: [id, time, url]
      properties:
        id: { type: integer }
        time: { type: string, format: date-time }
        url: { type: string }
    Savepoint:
      type: object
      required: [name, phase]
      properties:
        name: { type: string }
        phase: { enum: [pending, completed, failed] }
        snapshot: { $ref: '#/components/schemas/Snapshot' }
        failure: { $ref: '#/components/schemas/Failure' }
    Checkpoint:
      type: object
      required: [id, result, time, durationMs, writtenBytes, sizeBytes]
      properties:
        id: { type: integer }
        result: { enum: [completed, failed] }
        time: { type: string, format: date-time }
        durationMs: { type: number }
        writtenBytes: { type: number, description: What this checkpoint wrote. }
        sizeBytes: { type: number, description: All that it holds. }
        url: { type: string }
        reason: { type: string }
    Failure:
      type: object
      required: [code, message, retryable]
      properties:
        code: { type: string }
        message: { type: string }
        fix: { type: string }
        retryable: { type: boolean }
        operator: { type: string }
        subtask: { type: integer }
        stack: { type: array, description: "The job's own frames, innermost first.", items: { type: string } }
        time: { type: string, format: date-time }
    Operator:
      type: object
      required: [id, name, kind, parallelism, chain, inputs, subtasks]
      properties:
        id: { type: string }
        name: { type: string }
        kind: { type: string }
        parallelism: { type: integer }
        chain: { type: integer, description: Operators with the same number run as one task. }
        inputs:
          type: array
          items:
            type: object
            required: [from, partitioning]
            properties:
              from: { type: string }
              partitioning: { enum: [forward, hash, rebalance, rescale, shuffle, global, broadcast, custom] }
              sideOutput: { type: string }
              feedback: { type: boolean }
        subtasks: { type: array, items: { $ref: '#/components/schemas/Subtask' } }
    Subtask:
      type: object
      description: Totals start again at each restart. The operators of a chain share its times.
      required: [operator, subtask, recordsIn, recordsOut, lateRecords, busySeconds, backpressuredSeconds, uptimeSeconds, stateBytes, user]
      properties:
        operator: { type: string }
        subtask: { type: integer }
        recordsIn: { type: number }
        recordsOut: { type: number }
        lateRecords: { type: number }
        discardedRecords: { type: number }
        watermark: { type: number, description: Epoch milliseconds. }
        busySeconds: { type: number }
        backpressuredSeconds: { type: number }
        uptimeSeconds: { type: number }
        stateBytes: { type: number }
        backlog: { type: number }
        progress: { type: number, description: 'The share of a bounded source that has been read, from 0 to 1.' }
        user:
          type: array
          items:
            type: object
            required: [kind, name]
            properties:
              kind: { enum: [counter, gauge, histogram] }
              name: { type: string }
              value: { type: number }
              buckets: { type: array, items: { type: number } }
              counts: { type: array, items: { type: number } }
              sum: { type: number }
