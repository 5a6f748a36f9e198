apiVersion: v2
name: millrace-job
description: One Millrace StreamJob, with its code
type: application
version: 0.1.0
