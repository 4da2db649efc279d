import ts from 'typescript';
import { hasModifier, isClass, isHidden, isOptional, isReadonly, isUndefined, membersOf } from './compiler.js';
import type { Compiler, Slot } from './compiler.js';

/** Whether a program gives the value to the package, or gets it. What may change is opposite for the two. */
type Flow = 'given' | 'got';

const reversed = (flow: Flow): Flow => (flow === 'given' ? 'got' : 'given');
const isObject = (type: ts.Type): boolean => Boolean(type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection));
const isWord = (type: ts.Type): boolean => type.isStringLiteral();
const isGeneric = (type: ts.Type): boolean => type.isTypeParameter();

/**
 * What today's declarations break of the released ones, for pairs of files. The two are walked side by side, because
 * assignability alone lets an option vanish, refuses a new kind of event, and never matches classes with private members.
 */
export function typeBreaks(compiler: Compiler, entries: [released: string, today: string][]): string[] {
  const { checker } = compiler;
  const breaks = entries.flatMap(([released]) => compiler.errorsIn(released).map((error) => `${released}: ${error}`));
  const pairs = entries.flatMap(([released, today]) => {
    const exports = compiler.exportsOf(today);
    return [...compiler.exportsOf(released)].map(([name, old]) => ({ name, old, now: exports.get(name) }));
  });
  const declared = (symbol: ts.Symbol) => checker.getDeclaredTypeOfSymbol(symbol);
  const types = pairs.filter(({ old }) => old.flags & ts.SymbolFlags.Type);
  const named = types.filter(({ old }) => declared(old).flags & ts.TypeFlags.StructuredType);
  const walk = new Walk(
    compiler,
    new Map(named.map(({ name, old, now }) => [declared(old), { name, now: now && declared(now) }])),
  );

  for (const { name, old, now } of pairs.filter(({ old }) => old.flags & ts.SymbolFlags.Value)) {
    if (!now || !(now.flags & ts.SymbolFlags.Value)) {
      breaks.push(`${name} is gone`);
      continue;
    }
    const isAbstract = (symbol: ts.Symbol) => hasModifier(symbol.valueDeclaration, ts.ModifierFlags.Abstract);
    if (isAbstract(now) && !isAbstract(old)) breaks.push(`${name} has become abstract`);
    walk.compare(checker.getTypeOfSymbol(old), checker.getTypeOfSymbol(now), 'got', name);
    if (old.flags & ts.SymbolFlags.Class) walk.compare(declared(old), declared(now), 'got', name);
  }
  // An exported type flows as the functions and classes above use it, and both ways if none does.
  const flows = types.map(({ old }) => walk.flowsOf(declared(old)));
  types.forEach(({ name, old, now }, index) => {
    if (!now || !(now.flags & ts.SymbolFlags.Type)) return void breaks.push(`${name} is gone`);
    for (const flow of flows[index]!) walk.compare(declared(old), declared(now), flow, name);
  });
  return [...new Set([...breaks, ...walk.breaks])].sort();
}

class Walk {
  readonly breaks: string[] = [];
  readonly #checker: ts.TypeChecker;
  readonly #flows = new Map<ts.Type, Set<Flow>>();

  constructor(
    private readonly compiler: Compiler,
    private readonly names: Map<ts.Type, { name: string; now?: ts.Type }>,
    private readonly seen: [old: ts.Type, now: ts.Type, flow: Flow][] = [],
  ) {
    this.#checker = compiler.checker;
  }

  flowsOf(type: ts.Type): Flow[] {
    const used = (['given', 'got'] as const).filter((flow) =>
      membersOf(type).every((member) => this.#flows.get(member)?.has(flow)),
    );
    return used.length > 0 ? used : ['given', 'got'];
  }

  compare(old: ts.Type, now: ts.Type, flow: Flow, path: string): void {
    const [olds, nows] = [membersOf(old), membersOf(now)];
    for (const member of olds) this.#noteFlow(member, flow);
    if (old === now && !old.isUnion()) return;
    path = this.#nameOf(old, now) ?? path;

    const unmatched = new Set(nows);
    for (const member of olds) {
      const match = this.#counterpart(member, olds, nows);
      if (match) {
        unmatched.delete(match);
        this.#compareMatched(member, match, flow, path + this.#label(member, olds));
      } else if (!this.#isCovered(member, now, flow)) {
        this.breaks.push(`${path} can no longer be ${this.#text(member)}`);
      }
    }
    if (flow === 'given') return;
    for (const member of unmatched) {
      if (this.#checker.isTypeAssignableTo(member, old) || this.#isOneMoreCase(member, old)) continue;
      this.breaks.push(`${path} can now be ${this.#text(member)}`);
    }
  }

  /** A change within an exported type is told once, under its name. A place that now has another type keeps its path. */
  #nameOf(old: ts.Type, now: ts.Type): string | undefined {
    const named = this.names.get(this.#declared(old));
    return named?.now && [now, (now as ts.TypeReference).target].includes(named.now) ? named.name : undefined;
  }

  #declared(type: ts.Type): ts.Type {
    return this.names.has(type) ? type : ((type as ts.TypeReference).target ?? type);
  }

  #noteFlow(type: ts.Type, flow: Flow): void {
    const declared = this.#declared(type);
    this.#flows.set(declared, (this.#flows.get(declared) ?? new Set<Flow>()).add(flow));
    for (const base of declared.getBaseTypes() ?? []) this.#noteFlow(base, flow);
  }

  /** Whether a member with no counterpart is still there, within a wider type or, if it is got, as a narrower one. */
  #isCovered(member: ts.Type, now: ts.Type, flow: Flow): boolean {
    if (this.#checker.isTypeAssignableTo(member, now)) return true;
    if (flow === 'given') return false;
    return isUndefined(member) || membersOf(now).some((each) => this.#checker.isTypeAssignableTo(each, member));
  }

  /** A list of words may gain a word, and a union of events an event that has the properties common to the others. */
  #isOneMoreCase(member: ts.Type, old: ts.Type): boolean {
    const cases = membersOf(old.getNonNullableType());
    if (cases.length < 2) return false;
    if (isWord(member)) return cases.every(isWord);
    const common = old.getNonNullableType().getProperties();
    return isObject(member) && cases.every(isObject) && common.every(({ name }) => member.getProperty(name));
  }

  #counterpart(member: ts.Type, olds: readonly ts.Type[], nows: readonly ts.Type[]): ts.Type | undefined {
    if (nows.includes(member)) return member;
    if (isGeneric(member)) return nows.find(isGeneric);
    if (!isObject(member)) return undefined;
    const tag = this.#tag(member, olds);
    const tagAgrees = (other: ts.Type) => {
      const property = tag && other.getProperty(tag.name);
      const words = property ? membersOf(this.#checker.getTypeOfSymbol(property)) : [];
      return !tag || membersOf(this.#checker.getTypeOfSymbol(tag)).some((word) => words.includes(word));
    };
    const likeness = (other: ts.Type) => {
      const shared = member.getProperties().filter(({ name }) => other.getProperty(name)).length;
      return shared / (member.getProperties().length + other.getProperties().length || 1);
    };
    return nows
      .filter((each) => isObject(each) && !olds.includes(each) && tagAgrees(each))
      .sort((a, b) => likeness(b) - likeness(a))[0];
  }

  /** The property that tells an object from the others of its union, such as an event's `type`. */
  #tag(member: ts.Type, union: readonly ts.Type[]): ts.Symbol | undefined {
    const objects = union.filter(isObject);
    if (objects.length < 2) return undefined;
    const tags = member.getProperties().filter(({ name }) =>
      objects.every((each) => {
        const property = each.getProperty(name);
        return property && membersOf(this.#checker.getTypeOfSymbol(property)).every(isWord);
      }),
    );
    const words = (tag: ts.Symbol) =>
      new Set(objects.flatMap((each) => membersOf(this.#checker.getTypeOfSymbol(each.getProperty(tag.name)!)))).size;
    return tags.sort((a, b) => words(b) - words(a))[0];
  }

  #label(member: ts.Type, union: readonly ts.Type[]): string {
    const tag = isObject(member) && this.#tag(member, union);
    return tag ? `[${this.#text(this.#checker.getTypeOfSymbol(tag))}]` : '';
  }

  #compareMatched(old: ts.Type, now: ts.Type, flow: Flow, path: string): void {
    // A program cannot make up an instance of a class with private members: it hands back one that it got.
    if (isClass(old) && !this.compiler.isForeign(old) && old.getProperties().some(isHidden)) flow = 'got';
    if (old === now || this.seen.some(([a, b, c]) => a === old && b === now && c === flow)) return;
    this.seen.push([old, now, flow]);
    path = this.#nameOf(old, now) ?? path;

    const checker = this.#checker;
    const [from, to] = flow === 'given' ? [old, now] : [now, old];
    const changed = () => void this.breaks.push(`${path} has changed from ${this.#text(old)} to ${this.#text(now)}`);
    const both = (test: (type: ts.Type) => boolean) => test(old) && test(now);
    const isList = (type: ts.Type) => checker.isTupleType(type) || checker.isArrayType(type);
    const isOpaque = (type: ts.Type) =>
      isList(type) || (this.compiler.isForeign(type) && type.getCallSignatures().length === 0);

    if (isGeneric(old)) {
      const bound = (type: ts.Type) => type.getConstraint() ?? checker.getUnknownType();
      return this.compare(bound(old), bound(now), 'given', `${path}<${old.symbol.name}>`);
    }
    if (both(isList) && to.getProperty('push') && !from.getProperty('push')) return changed();
    if (both((type) => checker.isTupleType(type))) {
      const [olds, nows] = [this.compiler.elementsOf(old), this.compiler.elementsOf(now)];
      if (flow === 'got' && nows.length > olds.length) return changed();
      return this.#compareSlots(olds, nows, flow, (name) => `${path}[${name}]`);
    }
    if (both((type) => checker.isArrayType(type)) || (both(isOpaque) && old.symbol && old.symbol === now.symbol)) {
      const nows = this.compiler.argumentsOf(now);
      return this.compiler.argumentsOf(old).forEach((each, index) => this.compare(each, nows[index]!, flow, path));
    }
    if (isOpaque(old) || isOpaque(now)) return checker.isTypeAssignableTo(from, to) ? undefined : changed();

    this.#compareProperties(old, now, flow, path);
    this.#compareOverloads(old.getCallSignatures(), now.getCallSignatures(), flow, path);
    this.#compareOverloads(this.compiler.constructorsOf(old), this.compiler.constructorsOf(now), flow, `new ${path}`);
    for (const { keyType, type } of checker.getIndexInfosOfType(old)) {
      const match = checker.getIndexInfosOfType(now).find((each) => each.keyType === keyType);
      if (match) this.compare(type, match.type, flow, `${path}[key]`);
      else this.breaks.push(`${path}[key] is gone`);
    }
  }

  #compareProperties(old: ts.Type, now: ts.Type, flow: Flow, path: string): void {
    const at = (property: ts.Symbol) => `${path}.${this.#checker.symbolToString(property)}`;
    const added = new Map(this.compiler.propertiesOf(now).map((each) => [each.escapedName, each]));
    for (const property of this.compiler.propertiesOf(old)) {
      const match = added.get(property.escapedName);
      added.delete(property.escapedName);
      if (!match) {
        this.breaks.push(`${at(property)} is gone`);
        continue;
      }
      if (isReadonly(match) && !isReadonly(property)) this.breaks.push(`${at(property)} has become read-only`);
      const types = [this.#checker.getTypeOfSymbol(property), this.#checker.getTypeOfSymbol(match)] as const;
      if (flow === 'given' && isOptional(property) && !isOptional(match)) {
        this.breaks.push(`${at(property)} has become required`);
      }
      this.compare(...types, flow, at(property));
      const isAssigned = isClass(old) && !isReadonly(property) && !(property.flags & ts.SymbolFlags.Method);
      if (isAssigned) this.compare(...types, 'given', at(property));
    }
    for (const property of added.values()) {
      if (flow === 'given' && !isOptional(property)) this.breaks.push(`${at(property)} is new and required`);
    }
  }

  #compareOverloads(olds: readonly ts.Signature[], nows: readonly ts.Signature[], flow: Flow, path: string): void {
    if (olds.length > 0 && nows.length === 0) return void this.breaks.push(`${path}() is gone`);
    for (const old of olds) {
      const faults = (now: ts.Signature) => {
        const trial = new Walk(this.compiler, this.names, [...this.seen]);
        trial.#compareCalls(old, now, flow, path);
        return trial.breaks.length;
      };
      this.#compareCalls(old, nows.toSorted((a, b) => faults(a) - faults(b))[0]!, flow, path);
    }
  }

  #compareCalls(old: ts.Signature, now: ts.Signature, flow: Flow, path: string): void {
    const [olds, nows] = [this.compiler.parametersOf(old), this.compiler.parametersOf(now)];
    this.#compareSlots(olds, nows, reversed(flow), (name) => `${path}(${name})`);
    this.compare(old.getReturnType(), now.getReturnType(), flow, `${path}()`);
  }

  #compareSlots(olds: Slot[], nows: Slot[], flow: Flow, at: (name: string | number) => string): void {
    const isNeeded = (slot?: Slot) => slot !== undefined && !slot.optional && !slot.rest;
    olds.forEach((slot, index) => {
      const match = nows[index] ?? nows.find(({ rest }) => rest);
      if (match && (match.rest || !slot.rest)) this.compare(slot.type, match.type, flow, at(slot.name ?? index));
      else this.breaks.push(`${at(slot.name ?? index)} is gone`);
    });
    nows.forEach((slot, index) => {
      if (flow === 'got' || !isNeeded(slot) || isNeeded(olds[index])) return;
      this.breaks.push(`${at(slot.name ?? index)} ${olds[index] ? 'has become required' : 'is new and required'}`);
    });
  }

  #text(type: ts.Type): string {
    return this.#checker.typeToString(type, undefined, ts.TypeFormatFlags.UseSingleQuotesForStringLiteralType);
  }
}
