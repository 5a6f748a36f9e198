-- Argo CD's health check for a StreamJob or a Savepoint. It uses no library, so it needs no useOpenLibs.
local status = obj.status or {}
if status.observedGeneration ~= obj.metadata.generation then
  return { status = "Progressing", message = "Waiting for the operator." }
end

local health = { Ready = "Healthy", Reconciling = "Progressing", Stalled = "Degraded" }
for _, condition in ipairs(status.conditions or {}) do
  if condition.status == "True" and health[condition.type] then
    if condition.type == "Ready" and status.phase == "Suspended" then
      return { status = "Suspended", message = condition.message }
    end
    return { status = health[condition.type], message = condition.message }
  end
end
return { status = "Progressing", message = "Waiting for the operator." }
