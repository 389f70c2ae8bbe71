apiVersion: v1
kind: Service
metadata:
  name: coca-stream-serve
  labels:
    app.kubernetes.io/name: coca-stream-serve
spec:
  selector:
    app.kubernetes.io/name: coca-stream-serve
  ports:
    - name: page
      port: 8080
      targetPort: page
