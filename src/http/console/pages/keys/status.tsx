import type { KeyStatus } from "../../../../domain/keys/record.ts";
import { Badge, type Tone } from "../../../ui/parts.tsx";

const TONES: Record<KeyStatus, Tone> = { active: "good", disabled: "plain", expired: "warn", revoked: "bad" };

export function StatusBadge({ status }: { status: KeyStatus }) {
  return <Badge tone={TONES[status]}>{status}</Badge>;
}
