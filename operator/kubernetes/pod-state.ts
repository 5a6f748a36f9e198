// Reads a pod as a process of the lifecycle, with the reason why it cannot run, if there is one.
import type { V1ContainerStatus } from '@kubernetes/client-node';
import type { Problem, Process } from '../lifecycle/model.ts';
import { CONTAINER } from './pods.ts';
import { LABELS, type Pod } from './resources.ts';

const PULL_FAILURES = ['ErrImagePull', 'ImagePullBackOff', 'InvalidImageName', 'ErrImageNeverPull'];
const START_FAILURES = ['CreateContainerConfigError', 'CreateContainerError', 'RunContainerError'];
/** The kubelet restarts a container at once the first time, which would leave no time to read why. */
const CRASH_SHOWN_MS = 60_000;

const timeOf = (time: Date | string | undefined): number => new Date(time ?? 0).getTime();

function containerProblem(pod: string, role: string, container: V1ContainerStatus, now: number): Problem | undefined {
  const { name, image, state = {}, lastState } = container;
  const { reason = '', message = '' } = state.waiting ?? {};
  if (PULL_FAILURES.includes(reason)) {
    const fix = 'Check its name and tag, and imagePullSecrets in the podTemplate.';
    return { reason: 'ErrImagePull', message: `Pod ${pod} cannot pull the image ${image}. ${fix}` };
  }
  if (START_FAILURES.includes(reason)) return { reason, message: `Pod ${pod} cannot start: ${message}.` };

  const end = state.terminated ?? lastState?.terminated;
  if (!end || end.exitCode === 0) return undefined;
  if (state.running && now - timeOf(end.finishedAt) > CRASH_SHOWN_MS) return undefined;
  if (end.reason === 'OOMKilled') {
    const field = role === 'worker' ? 'workers' : 'coordinator';
    const fix = `Raise ${field}.resources.limits.memory${role === 'worker' ? ', or set state.backend to disk' : ''}.`;
    return { reason: 'OOMKilled', message: `Pod ${pod} ran out of memory. ${fix}` };
  }
  if (role === 'sweeper') return { reason: 'SweepFailed', message: end.message || `Pod ${pod} failed.` };
  if (container.restartCount < (state.running ? 2 : 1)) return undefined;
  // Its log is not quoted, because it could hold a secret.
  const fix = `See kubectl logs --previous ${pod} -c ${name}. An image must be built from the Millrace runtime image.`;
  return { reason: 'CrashLoopBackOff', message: `Pod ${pod} keeps ending with exit code ${end.exitCode}. ${fix}` };
}

function problemOf({ metadata, status = {} }: Pod, role: string, now: number): Problem | undefined {
  const scheduled = status.conditions?.find(({ type }) => type === 'PodScheduled');
  if (scheduled?.reason === 'Unschedulable') {
    return { reason: 'Unschedulable', message: `Pod ${metadata.name} cannot be scheduled: ${scheduled.message}` };
  }
  return [...(status.initContainerStatuses ?? []), ...(status.containerStatuses ?? [])]
    .map((container) => containerProblem(metadata.name, role, container, now))
    .find((problem) => problem);
}

export function processOf(pod: Pod, now: number): Process {
  const { name, labels = {}, creationTimestamp, deletionTimestamp } = pod.metadata;
  const { phase, conditions, containerStatuses } = pod.status ?? {};
  const role = labels[LABELS.component] as Process['role'];
  const own = containerStatuses?.find((container) => container.name === CONTAINER);
  // A sidecar keeps a sweeper's pod running after its work is done.
  const exitCode = role === 'sweeper' ? own?.state?.terminated?.exitCode : undefined;
  const hasEnded = exitCode !== undefined || phase === 'Succeeded' || phase === 'Failed';
  const eviction = conditions?.find(({ reason, status }) => reason === 'EvictionByEvictionAPI' && status === 'True');
  return {
    name,
    runId: labels[LABELS.run],
    role,
    index: Number(labels[LABELS.index]),
    attempt: Number(labels[LABELS.attempt]),
    createdAt: timeOf(creationTimestamp),
    ending: hasEnded || deletionTimestamp !== undefined,
    exit: hasEnded && !deletionTimestamp ? (exitCode === 0 ? 'succeeded' : 'failed') : undefined,
    evictedAt: deletionTimestamp && eviction ? timeOf(eviction.lastTransitionTime) : undefined,
    node: pod.spec.nodeName,
    crashes: own?.restartCount ?? 0,
    problem: problemOf(pod, role, now),
  };
}
