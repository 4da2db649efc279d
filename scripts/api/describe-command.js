// Loaded ahead of the command by `node --import`. In place of running, the command then prints its definition,
// a fact a line, so it does not matter which files define it.
import { createRequire } from 'node:module';

const { Command } = createRequire(process.argv[1])('commander');

/** Between them, these suit every flag that gathers its values. */
const SAMPLES = ['1', '127.0.0.1:7000', '1+1'];

/** A parser names its choices when it refuses a value. */
function choicesOf({ argChoices, parseArg }) {
  try {
    parseArg?.('?');
  } catch ({ message }) {
    return argChoices ?? /must be one of (.*)\.$/.exec(message)?.[1].split(', ') ?? [];
  }
  return [];
}

function gathers({ variadic, parseArg }) {
  const grows = (text) => {
    try {
      const first = parseArg(text);
      return Array.isArray(first) && parseArg(text, [...first]).length > first.length;
    } catch {
      return false;
    }
  };
  return variadic || SAMPLES.some(grows);
}

/** What flags and arguments have in common. Most defaults are applied later, and only the help states them. */
function* describeValue(subject, value) {
  const stated = /default: ([^)]*)/.exec(value.description)?.[1];
  const fallback = value.defaultValue === undefined ? stated : JSON.stringify(value.defaultValue);
  if (fallback) yield `${subject} defaults to ${fallback}`;
  if (gathers(value)) yield `${subject} may be repeated`;
  for (const choice of choicesOf(value)) yield `${subject} accepts ${choice}`;
}

function* describe(command, path) {
  yield `${path} is a command`;
  for (const alias of command.aliases()) yield `${path} is also ${alias}`;
  for (const [index, argument] of command.registeredArguments.entries()) {
    const name = `argument ${index + 1}`;
    yield `${path} ${name} is ${argument.name()}`;
    if (argument.required) yield `${path} needs ${name}`;
    yield* describeValue(`${path} ${name}`, argument);
  }
  const options = new Set([...command.options, ...command.createHelp().visibleOptions(command)]);
  for (const option of options) {
    const flag = option.long ?? option.short;
    if (option.required || option.optional) yield `${path} ${flag} takes a value`;
    if (!option.required) yield `${path} ${flag} stands alone`;
    if (option.long && option.short) yield `${path} ${flag} is also ${option.short}`;
    if (option.envVar) yield `${path} ${flag} is also $${option.envVar}`;
    if (option.mandatory) yield `${path} needs ${flag}`;
    for (const other of options) {
      if (!option.conflictsWith.includes(other.attributeName())) continue;
      yield `${path} refuses ${[flag, other.long].sort().join(' with ')}`;
    }
    yield* describeValue(`${path} ${flag}`, option);
  }
  for (const child of command.commands) yield* describe(child, `${path} ${child.name()}`);
}

Command.prototype.parse = Command.prototype.parseAsync = function () {
  console.log([...describe(this, this.name())].join('\n'));
};
