# kubectl apply -f cluster/rayjob.yaml
# Needs KubeRay 1.5.1 or later, the image from cluster/Dockerfile, and a volume claim that holds the case.
# The image's tag must not be `latest`, which makes the pod that submits the job pull it whatever the policy here.
# Only the head mounts the volume: the case reaches the workers through Ray.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: stochcgen
spec:
  entrypoint: bash /opt/ray-job.sh /data/case /data/result
  shutdownAfterJobFinishes: true
  backoffLimit: 2 # a retry resumes from the checkpoint
  rayClusterSpec:
    rayVersion: "2.61.0" # the image's; token authentication is refused without it
    authOptions:
      mode: token
    enableInTreeAutoscaling: true
    headGroupSpec:
      rayStartParams:
        num-cpus: "0" # the head's cores are for the driver
      template:
        spec:
          securityContext:
            fsGroup: 1000
          containers:
            - name: ray-head
              image: stochcgen:local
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
        replicas: 1
        minReplicas: 1
        maxReplicas: 16
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: ray-worker
                image: stochcgen:local
                imagePullPolicy: IfNotPresent
                resources:
                  limits: { cpu: "8", memory: 8Gi }
