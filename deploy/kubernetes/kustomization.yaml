apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - deployment.yaml
  - disruption-budget.yaml
  - service.yaml

labels:
  - pairs:
      app.kubernetes.io/name: coca-stream
    includeSelectors: true

# The map's name ends in a hash of the settings, so a change to them replaces every worker.
configMapGenerator:
  - name: coca-stream-settings
    files:
      - settings.toml
    options:
      immutable: true

images:
  - name: coca-stream
    newName: registry.example.com/coca-stream
    newTag: 0.1.0
