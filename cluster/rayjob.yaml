# kubectl apply -f cluster/rayjob.yaml
# Needs the KubeRay operator, the image from cluster/Dockerfile, and a volume claim that holds the case.
# Only the head mounts the volume: the case reaches the workers through Ray.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: stochcgen
spec:
  entrypoint: stochcgen solve /data/case --out /data/result --address auto --resume
  shutdownAfterJobFinishes: true
  backoffLimit: 2 # a retry resumes from the checkpoint
  rayClusterSpec:
    headGroupSpec:
      rayStartParams:
        num-cpus: "0" # the head's cores are for the commitment MILP
      template:
        spec:
          securityContext:
            fsGroup: 1000
          containers:
            - name: ray-head
              image: stochcgen:latest
              imagePullPolicy: IfNotPresent
              resources:
                limits: { cpu: "2", memory: 8Gi }
              volumeMounts:
                - { name: data, mountPath: /data }
          volumes:
            - name: data
              persistentVolumeClaim:
                claimName: stochcgen-data
    workerGroupSpecs:
      - groupName: workers
        replicas: 4
        minReplicas: 1
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: ray-worker
                image: stochcgen:latest
                imagePullPolicy: IfNotPresent
                resources:
                  limits: { cpu: "8", memory: 8Gi }
