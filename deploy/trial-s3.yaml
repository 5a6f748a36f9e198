# An S3 server for trying Millrace out. Its credentials are public, and its data goes with its pod.
apiVersion: v1
kind: Secret
metadata: { name: s3, namespace: default }
stringData: { AWS_ACCESS_KEY_ID: millrace, AWS_SECRET_ACCESS_KEY: millrace-secret }
---
apiVersion: v1
kind: Service
metadata: { name: s3, namespace: default }
spec:
  type: NodePort
  selector: { app: s3 }
  ports: [{ port: 8333, nodePort: 30833 }]
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: s3, namespace: default }
spec:
  selector:
    matchLabels: { app: s3 }
  template:
    metadata:
      labels: { app: s3 }
    spec:
      enableServiceLinks: false
      containers:
        - name: seaweedfs
          image: chrislusf/seaweedfs:4.53
          args: [server, -s3, -master.volumeSizeLimitMB=1024, -volume.max=100]
          envFrom: [{ secretRef: { name: s3 } }]
          readinessProbe:
            tcpSocket: { port: 8333 }
            periodSeconds: 2
