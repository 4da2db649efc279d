export const PROFILE_NAMES = ['cnr', 'narrowband', 'satcom', 'broadband', '5g'] as const;

export type ProfileName = (typeof PROFILE_NAMES)[number];

export interface LinkProfile {
  /** Bit/s of IP packets. */
  readonly rate: number;
  /** One way, in milliseconds. */
  readonly delay: number;
  /** The share of packets lost, each way. */
  readonly loss: number;
  readonly mtu: number;
}

export const LINK_PROFILES: Readonly<Record<ProfileName, LinkProfile>> = {
  cnr: { rate: 10_000, delay: 100, loss: 0.05, mtu: 512 },
  narrowband: { rate: 16_000, delay: 500, loss: 0, mtu: 512 },
  satcom: { rate: 250_000, delay: 550, loss: 0, mtu: 512 },
  broadband: { rate: 2_000_000, delay: 100, loss: 0.01, mtu: 512 },
  '5g': { rate: 100_000_000, delay: 20, loss: 0, mtu: 512 },
};
