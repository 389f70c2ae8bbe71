apiVersion: apps/v1
kind: Deployment
metadata:
  name: coca-stream-serve
  labels:
    app.kubernetes.io/name: coca-stream-serve
spec:
  # Each has an index of its own, so two would give one client answers of different ages.
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: coca-stream-serve
  template:
    metadata:
      labels:
        app.kubernetes.io/name: coca-stream-serve
    spec:
      automountServiceAccountToken: false
      # The variables that Kubernetes makes for a Service named coca-… would be read as settings.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: serve
          image: registry.example.com/coca-stream:0.1.0
          args:
            - serve
            - --host=0.0.0.0
            - --port=8080
            - --index=/var/lib/coca-stream/index.sqlite
            - --allowed-host=coca-stream-serve
          env:
            - name: COCA_CONFIG
              value: /etc/coca-stream/settings.toml
            - name: COCA_SERVE_TOKEN
              valueFrom:
                secretKeyRef:
                  name: coca-stream-serve
                  key: token
            # Not the workers' user: this one need only read.
            - name: COCA_KAFKA_SASL_USERNAME
              valueFrom:
                secretKeyRef:
                  name: coca-stream-serve
                  key: username
            - name: COCA_KAFKA_SASL_PASSWORD
              valueFrom:
                secretKeyRef:
                  name: coca-stream-serve
                  key: password
          ports:
            - name: page
              containerPort: 8080
          # Not /readyz: while it is behind it says so itself, which is better than no answer.
          readinessProbe:
            httpGet:
              path: /healthz
              port: page
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet:
              path: /healthz
              port: page
            initialDelaySeconds: 60
            periodSeconds: 10
            timeoutSeconds: 5
          resources:
            requests:
              cpu: 500m
              memory: 512Mi
            limits:
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - name: settings
              mountPath: /etc/coca-stream
              readOnly: true
            - name: index
              mountPath: /var/lib/coca-stream
      volumes:
        - name: settings
          configMap:
            name: coca-stream-settings
        # A new pod builds the index again, from what the topics still hold.
        - name: index
          emptyDir: {}
