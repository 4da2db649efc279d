import ts from 'typescript';
import { hasModifier, isHidden, isOptional, isReadonly, isUndefined, membersOf } from './compiler.js';
import type { Compiler, Slot } from './compiler.js';

interface Export {
  entry: string;
  name: string;
}

const angled = (items: readonly string[]): string => (items.length > 0 ? `<${items.join(', ')}>` : '');

/**
 * Prints each entry point as one declaration file. Everything is sorted, and a type that is not exported is written
 * out where it is used, so moving a declaration or renaming a helper changes nothing. Prettier drops spare brackets.
 */
export class TypePrinter {
  readonly #checker: ts.TypeChecker;
  /** Where each export, and the type that it declares, is printed: in the first entry point that has it. */
  readonly #homes = new Map<ts.Symbol | ts.Type, Export>();
  readonly #namedUnions: ts.UnionType[] = [];
  readonly #expanding = new Set<ts.Type>();
  readonly #imports = new Set<string>();
  #entry = '';

  /** @param entries The declaration file of each entry point, by name. */
  constructor(
    private readonly compiler: Compiler,
    private readonly entries: Record<string, string>,
  ) {
    this.#checker = compiler.checker;
    for (const [entry, file] of Object.entries(entries)) {
      for (const [name, symbol] of compiler.exportsOf(file)) {
        if (this.#homes.has(symbol)) continue;
        this.#homes.set(symbol, { entry, name });
        if (!(symbol.flags & ts.SymbolFlags.Type)) continue;
        const type = this.#checker.getDeclaredTypeOfSymbol(symbol);
        if (type.isUnion()) this.#namedUnions.push(type);
        if (type.flags & ts.TypeFlags.StructuredType && !this.#homes.has(type)) this.#homes.set(type, { entry, name });
      }
    }
    this.#namedUnions.sort((a, b) => b.types.length - a.types.length);
  }

  print(entry: string): string {
    this.#entry = entry;
    this.#imports.clear();
    const declarations = [...this.compiler.exportsOf(this.entries[entry]!)].map(([name, symbol]) => {
      const home = this.#homes.get(symbol)!;
      if (home.entry === entry && home.name === name) return this.#declaration(name, symbol);
      return `export { ${home.name === name ? '' : `${home.name} as `}${name} } from './${home.entry}.js';`;
    });
    return [[...this.#imports].sort().join('\n'), ...declarations].join('\n\n');
  }

  #declaration(name: string, symbol: ts.Symbol): string {
    const lines: string[] = [];
    if (symbol.flags & (ts.SymbolFlags.Class | ts.SymbolFlags.Interface)) lines.push(this.#shape(name, symbol));
    if (symbol.flags & ts.SymbolFlags.TypeAlias) {
      const type = this.#checker.getDeclaredTypeOfSymbol(symbol);
      const nodes = ts.getEffectiveTypeParameterDeclarations(symbol.declarations!.find(ts.isTypeAliasDeclaration)!);
      const generics = this.#generics(nodes.map((node) => this.#checker.getTypeAtLocation(node)));
      const body = type.isUnion() ? this.#union(type.types, type.types.length - 1) : this.#structure(type);
      lines.push(`export type ${name}${generics} = ${body};`);
    }
    const value = this.#checker.getTypeOfSymbol(symbol);
    if (symbol.flags & ts.SymbolFlags.Function) {
      lines.push(...value.getCallSignatures().map((each) => `export declare function ${name}${this.#call(each)};`));
    }
    if (symbol.flags & ts.SymbolFlags.Variable) lines.push(`export declare const ${name}: ${this.#type(value)};`);
    if (lines.length === 0) throw new Error(`The report has no form for the kind of export that ${name} is`);
    return lines.join('\n');
  }

  #shape(name: string, symbol: ts.Symbol): string {
    const type = this.#checker.getDeclaredTypeOfSymbol(symbol) as ts.InterfaceType;
    const bases = this.#namedBases(type);
    const heritage = bases.length > 0 ? ` extends ${bases.map((base) => this.#type(base)).sort()}` : '';
    const head = `${name}${this.#generics(type.typeParameters)}${heritage}`;
    if (!type.isClass()) return `export interface ${head} {\n${this.#members(type, bases).join('\n')}}`;

    const statics = this.#checker.getTypeOfSymbol(symbol);
    const baseStatics = bases.map((base) => this.#checker.getTypeOfSymbol(base.symbol));
    const constructors = this.compiler.constructorsOf(statics).map((each) => `constructor(${this.#parameters(each)});`);
    const members = [
      ...(type.getProperties().some(isHidden) ? ['#private;'] : []),
      ...(constructors.length > 0 ? constructors : ['protected constructor();']),
      ...this.#properties(statics, baseStatics).map((line) => `static ${line}`),
      ...this.#members(type, bases),
    ];
    const abstract = hasModifier(symbol.valueDeclaration, ts.ModifierFlags.Abstract) ? 'abstract ' : '';
    return `export declare ${abstract}class ${head} {\n${members.join('\n')}}`;
  }

  #namedBases(type: ts.Type): ts.Type[] {
    return (((type as ts.TypeReference).target ?? type).getBaseTypes() ?? []).flatMap((base) =>
      this.#homes.has(base.symbol) || this.compiler.isForeign(base) ? [base] : this.#namedBases(base),
    );
  }

  #members(type: ts.Type, bases: ts.Type[] = []): string[] {
    return [
      ...type.getCallSignatures().map((each) => `${this.#call(each)};`),
      ...this.compiler.constructorsOf(type).map((each) => `new ${this.#call(each)};`),
      ...this.#checker
        .getIndexInfosOfType(type)
        .map(
          (each) =>
            `${each.isReadonly ? 'readonly ' : ''}[key: ${this.#type(each.keyType)}]: ${this.#type(each.type)};`,
        ),
      ...this.#properties(type, bases),
    ];
  }

  #properties(type: ts.Type, bases: ts.Type[]): string[] {
    const inherited = new Set(bases.flatMap((base) => base.getProperties().map((each) => each.valueDeclaration)));
    return this.compiler
      .propertiesOf(type)
      .filter(({ valueDeclaration }) => !valueDeclaration || !inherited.has(valueDeclaration))
      .sort((a, b) => (a.name < b.name ? -1 : 1))
      .flatMap((property) => {
        const optional = isOptional(property);
        const name = this.#checker.symbolToString(property) + (optional ? '?' : '');
        const value = this.#checker.getTypeOfSymbol(property);
        if (property.flags & ts.SymbolFlags.Method) {
          return value
            .getNonNullableType()
            .getCallSignatures()
            .map((each) => `${name}${this.#call(each)};`);
        }
        return `${isReadonly(property) ? 'readonly ' : ''}${name}: ${this.#type(value, optional)};`;
      });
  }

  #call(signature: ts.Signature, arrow = ':'): string {
    const result = this.#type(signature.getReturnType());
    return `${this.#generics(signature.typeParameters)}(${this.#parameters(signature)})${arrow} ${result}`;
  }

  #parameters(signature: ts.Signature): string {
    const slots = this.compiler.parametersOf(signature);
    const spare = (index: number) => (index === slots.length - 1 ? 'options' : `argument${index + 1}`);
    return this.#slots(slots.map((slot, index) => ({ ...slot, name: slot.name ?? spare(index) })));
  }

  #slots(slots: Slot[]): string {
    const print = ({ name, type, optional, rest }: Slot) => {
      const [text, mark] = [this.#type(type, optional), optional ? '?' : ''];
      if (rest) return `...${name ? `${name}: ` : ''}(${text})[]`;
      return name ? `${name}${mark}: ${text}` : `(${text})${mark}`;
    };
    return slots.map(print).join(', ');
  }

  #generics(parameters: readonly ts.Type[] = []): string {
    const clause = (word: string, type?: ts.Type) => (type ? ` ${word} ${this.#type(type)}` : '');
    return angled(
      parameters.map(
        (each) => each.symbol.name + clause('extends', each.getConstraint()) + clause('=', each.getDefault()),
      ),
    );
  }

  #type(type: ts.Type, optional = false): string {
    if (type.isUnion()) return this.#union(type.types.filter((member) => !optional || !isUndefined(member)));
    const alias = type.aliasTypeArguments && this.#homes.get(type.aliasSymbol!);
    if (alias) return this.#reference(alias) + angled(type.aliasTypeArguments!.map((each) => this.#type(each)));
    const home = this.#homes.get(type) ?? this.#homes.get((type as ts.TypeReference).target);
    if (home) return this.#reference(home) + (type.aliasSymbol ? '' : this.#arguments(type));
    if (this.#expanding.has(type)) return 'any /* contains itself: export it to have it held */';
    this.#expanding.add(type);
    const text = this.#structure(type);
    this.#expanding.delete(type);
    return text;
  }

  /** Uses the names of exported unions of up to `largest` members, which the compiler forgets when it merges them. */
  #union(members: readonly ts.Type[], largest = Infinity): string {
    const left = new Set(members);
    const take = (types: readonly ts.Type[]) =>
      types.every((each) => left.has(each)) && types.every((each) => left.delete(each));
    const parts = this.#namedUnions
      .filter(({ types }) => types.length <= largest && take(types))
      .map((union) => this.#reference(this.#homes.get(union)!));
    if (take(membersOf(this.#checker.getBooleanType()))) parts.push('boolean');
    return [...parts.sort(), ...[...left].map((each) => `(${this.#type(each)})`).sort()].join(' | ') || 'undefined';
  }

  #structure(type: ts.Type): string {
    if (type.isIntersection())
      return type.types
        .map((each) => `(${this.#type(each)})`)
        .sort()
        .join(' & ');
    if (!(type.flags & ts.TypeFlags.Object)) return this.#checker.typeToString(type);
    if (this.#checker.isTupleType(type)) {
      const { readonly } = (type as ts.TupleTypeReference).target;
      return `${readonly ? 'readonly ' : ''}[${this.#slots(this.compiler.elementsOf(type))}]`;
    }
    if (this.#checker.isArrayType(type)) {
      return `${type.symbol.name === 'Array' ? '' : 'readonly '}(${this.#type(this.compiler.argumentsOf(type)[0]!)})[]`;
    }
    if (this.compiler.isForeign(type)) return this.#foreignName(type.symbol) + this.#arguments(type);
    const members = this.#members(type);
    const [call] = type.getCallSignatures();
    return call && members.length === 1 ? this.#call(call, ' =>') : `{ ${members.join(' ')} }`;
  }

  /** Leaves out the last ones if they are the defaults. */
  #arguments(type: ts.Type): string {
    const given = this.compiler.argumentsOf(type);
    const { target } = type as ts.TypeReference;
    const last = given.findLastIndex((each, index) => each !== target.typeParameters![index]!.getDefault());
    return angled(given.slice(0, last + 1).map((each) => this.#type(each)));
  }

  #reference({ entry, name }: Export): string {
    if (entry !== this.#entry) this.#imports.add(`import type { ${name} } from './${entry}.js';`);
    return name;
  }

  #foreignName(symbol: ts.Symbol): string {
    const declaration = symbol.declarations![0]!;
    const source = declaration.getSourceFile();
    const isOuter = (node: ts.Node) => ts.isModuleDeclaration(node) && /^(global$|['"])/.test(node.name.getText());
    const outer = (ts.findAncestor(declaration, isOuter) as ts.ModuleDeclaration | undefined)?.name.text;
    if (outer === 'global' || (!outer && !ts.isExternalModule(source))) {
      return this.#checker.getFullyQualifiedName(symbol).replace(/^global\./, '');
    }
    const module = outer ?? /.*\/node_modules\/(?:@types\/)?((?:@[^/]+\/)?[^/]+)/.exec(source.fileName)![1];
    this.#imports.add(`import type { ${symbol.name} } from '${module}';`);
    return symbol.name;
  }
}
