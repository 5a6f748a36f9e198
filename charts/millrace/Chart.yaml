apiVersion: v2
name: millrace
description: The operator that runs Millrace's StreamJobs
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: '>=1.30.0-0'
keywords: [stream-processing, operator, typescript, sql]
