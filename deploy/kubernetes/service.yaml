# For Prometheus to find each worker's /metrics, during a restore too.
apiVersion: v1
kind: Service
metadata:
  name: coca-stream
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  ports:
    - name: http
      port: 9464
      targetPort: http
