import ts from 'typescript';

const OPTIONS: ts.CompilerOptions = {
  strict: true,
  target: ts.ScriptTarget.ES2023,
  module: ts.ModuleKind.NodeNext,
  lib: ['lib.es2023.d.ts', 'lib.esnext.disposable.d.ts'],
  types: ['node'],
};

/** A parameter, or an element of a tuple. */
export interface Slot {
  name?: string;
  type: ts.Type;
  optional: boolean;
  rest: boolean;
}

export const membersOf = (type: ts.Type): readonly ts.Type[] => (type.isUnion() ? type.types : [type]);
export const isOptional = (property: ts.Symbol): boolean => Boolean(property.flags & ts.SymbolFlags.Optional);
export const isClass = (type: ts.Type): boolean => Boolean(type.symbol?.flags & ts.SymbolFlags.Class);
export const isUndefined = (type: ts.Type): boolean => Boolean(type.flags & ts.TypeFlags.Undefined);

export function hasModifier(declaration: ts.Declaration | undefined, flags: ts.ModifierFlags): boolean {
  return declaration !== undefined && Boolean(ts.getCombinedModifierFlags(declaration) & flags);
}

export function isHidden({ name, valueDeclaration }: ts.Symbol): boolean {
  return name.startsWith('#') || hasModifier(valueDeclaration, ts.ModifierFlags.NonPublicAccessibilityModifier);
}

export function isReadonly(property: ts.Symbol): boolean {
  // The compiler has no public way to tell what Readonly<T> and its like have done to a property.
  const { getCheckFlags, CheckFlags } = ts as unknown as {
    getCheckFlags(symbol: ts.Symbol): number;
    CheckFlags: { Readonly: number };
  };
  if (getCheckFlags(property) & CheckFlags.Readonly) return true;
  if (property.flags & ts.SymbolFlags.Accessor) return !(property.flags & ts.SymbolFlags.SetAccessor);
  return hasModifier(property.valueDeclaration, ts.ModifierFlags.Readonly);
}

/** Declaration files as the compiler of a strict program sees them. */
export class Compiler {
  readonly program: ts.Program;
  readonly checker: ts.TypeChecker;

  constructor(files: string[], options: ts.CompilerOptions = {}) {
    this.program = ts.createProgram(files, { ...OPTIONS, ...options });
    this.checker = this.program.getTypeChecker();
  }

  /** A name that does not resolve counts as `any`, which would pass every comparison. */
  errorsIn(file: string): string[] {
    const source = this.#source(file);
    return [...this.program.getSyntacticDiagnostics(source), ...this.program.getSemanticDiagnostics(source)].map(
      ({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'),
    );
  }

  exportsOf(file: string): Map<string, ts.Symbol> {
    const exported = this.checker.getExportsOfModule(this.checker.getSymbolAtLocation(this.#source(file))!);
    const resolve = (symbol: ts.Symbol) =>
      symbol.flags & ts.SymbolFlags.Alias ? this.checker.getAliasedSymbol(symbol) : symbol;
    return new Map(exported.sort((a, b) => (a.name < b.name ? -1 : 1)).map((each) => [each.name, resolve(each)]));
  }

  /** Whether it is a class or an interface of the language, of Node or of a dependency. */
  isForeign({ symbol }: ts.Type): boolean {
    if (!(symbol?.flags & (ts.SymbolFlags.Class | ts.SymbolFlags.Interface))) return false;
    return symbol.declarations![0]!.getSourceFile().fileName.includes('/node_modules/');
  }

  propertiesOf(type: ts.Type): ts.Symbol[] {
    const isShown = (property: ts.Symbol) => !isHidden(property) && !(property.flags & ts.SymbolFlags.Prototype);
    return this.checker.getPropertiesOfType(type).filter(isShown);
  }

  constructorsOf(type: ts.Type): ts.Signature[] {
    return type
      .getConstructSignatures()
      .filter(({ declaration }) => !hasModifier(declaration, ts.ModifierFlags.NonPublicAccessibilityModifier));
  }

  /** Leaves out the type of `this`, which the compiler appends. */
  argumentsOf(type: ts.Type): readonly ts.Type[] {
    const { target } = type as ts.TypeReference;
    return target?.typeParameters
      ? this.checker.getTypeArguments(type as ts.TypeReference).slice(0, target.typeParameters.length)
      : [];
  }

  elementsOf(tuple: ts.Type): Slot[] {
    const { elementFlags, labeledElementDeclarations } = (tuple as ts.TupleTypeReference).target;
    return this.argumentsOf(tuple).map((type, index) => ({
      name: labeledElementDeclarations?.[index]?.name.getText(),
      type,
      optional: Boolean(elementFlags[index]! & ts.ElementFlags.Optional),
      rest: Boolean(elementFlags[index]! & ts.ElementFlags.Variable),
    }));
  }

  parametersOf(signature: ts.Signature): Slot[] {
    return signature.parameters.flatMap((parameter) => {
      const declaration = parameter.valueDeclaration as ts.ParameterDeclaration;
      const type = this.checker.getTypeOfSymbol(parameter);
      const rest = declaration.dotDotDotToken !== undefined;
      if (rest && this.checker.isTupleType(type)) return this.elementsOf(type);
      const name = ts.isIdentifier(declaration.name) ? parameter.name : undefined;
      const optional = this.checker.isOptionalParameter(declaration);
      return { name, type: rest ? (this.argumentsOf(type)[0] ?? type) : type, optional, rest };
    });
  }

  #source(file: string): ts.SourceFile {
    const source = this.program.getSourceFile(file);
    if (!source) throw new Error(`${file} is missing. Is the package built?`);
    return source;
  }
}
