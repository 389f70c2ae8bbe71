apiVersion: apps/v1
kind: Deployment
metadata:
  name: coca-stream
spec:
  # A partition has one worker. Workers past the number of partitions stand by.
  replicas: 2
  strategy:
    # Old workers stop before new ones start, so two versions of the settings never run at once.
    type: Recreate
  template:
    spec:
      automountServiceAccountToken: false
      # The variables that Kubernetes makes for a Service named coca-… would be read as settings.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: coca-stream
      containers:
        - name: coca-stream
          image: coca-stream
          args: [run]
          env:
            - name: COCA_CONFIG
              value: /etc/coca-stream/settings.toml
            - name: COCA_HTTP_HOST
              value: 0.0.0.0
            - name: COCA_HTTP_PORT
              value: "9464"
            - name: COCA_KAFKA_SASL_USERNAME
              valueFrom:
                secretKeyRef:
                  name: coca-stream-credentials
                  key: username
            - name: COCA_KAFKA_SASL_PASSWORD
              valueFrom:
                secretKeyRef:
                  name: coca-stream-credentials
                  key: password
          ports:
            - name: http
              containerPort: 9464
          startupProbe:
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 2
            failureThreshold: 60
          # A long restore is alive but not ready, so it is never cut short.
          livenessProbe:
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet:
              path: /readyz
              port: http
            periodSeconds: 5
            timeoutSeconds: 5
          # No limit on CPU: a throttled worker holds its transaction open, and readers wait for it.
          resources:
            requests:
              cpu: "1"
              memory: 1Gi
            limits:
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          # A refusal to start then shows in `kubectl describe pod`.
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - name: settings
              mountPath: /etc/coca-stream
              readOnly: true
      volumes:
        - name: settings
          configMap:
            name: coca-stream-settings
