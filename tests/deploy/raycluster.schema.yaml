# The fields of ray.io/v1 RayCluster that we use, with the names, types and requirements that KubeRay's
# ray-operator/apis/ray/v1/raycluster_types.go gives them (Apache-2.0). Any other field is refused: look it up,
# then add it. Pod templates are Kubernetes' own type, and are checked against its schema.
type: object
additionalProperties: false
required: [apiVersion, kind, metadata, spec]
properties:
  apiVersion: {const: ray.io/v1}
  kind: {const: RayCluster}
  metadata: {type: object}
  spec:
    type: object
    additionalProperties: false
    required: [headGroupSpec]
    properties:
      rayVersion: {type: string}
      headGroupSpec:
        type: object
        additionalProperties: false
        required: [rayStartParams, template]
        properties:
          rayStartParams: &strings {type: object, additionalProperties: {type: string}}
          template: {type: object}
      workerGroupSpecs:
        type: array
        items:
          type: object
          additionalProperties: false
          required: [groupName, minReplicas, maxReplicas, rayStartParams, template]
          properties:
            groupName: {type: string}
            replicas: &count {type: integer, minimum: 0, maximum: 2147483647}
            minReplicas: *count
            maxReplicas: *count
            rayStartParams: *strings
            template: {type: object}
