# The live page and the look-up. An overlay adds it under `components`; it reads the workers' settings.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component

resources:
  - deployment.yaml
  - service.yaml
