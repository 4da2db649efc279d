/** Copies that a node sends. With two, no relay needs a better uplink than the origin. */
export const FANOUT = 2;

export interface Branch<T> {
  head: T;
  /** Those that the head passes it on to. */
  rest: T[];
}

/** Deals members out like cards, so that the first in the list are highest in the tree and the last are its leaves. */
export function branchesOf<T>(members: readonly T[], fanout = FANOUT): Branch<T>[] {
  return members.slice(0, fanout).map((head, branch) => {
    return { head, rest: members.filter((_, place) => place >= fanout && place % fanout === branch) };
  });
}

/** Each member of a branch below its head, with the member that will pass the message to it. */
export function parentsIn<T>({ head, rest }: Branch<T>): [member: T, parent: T][] {
  return branchesOf(rest).flatMap((branch) => [[branch.head, head], ...parentsIn(branch)]);
}
