import { JobError } from '../base/errors.ts';

type Class = abstract new (...args: never[]) => object;

const classByName = new Map<string, Class>();
const nameByPrototype = new Map<object, string>();

/**
 * Lets instances travel in records and state. Their own enumerable fields are kept; the constructor does not run
 * again, and `#private` fields are lost. Stored state knows the class by `name`.
 */
export function registerClass<C extends Class>(type: C, name: string = type.name): C {
  const known = classByName.get(name);
  // A module that is loaded twice registers an equal class twice.
  if (!name || (known && String(known) !== String(type))) {
    throw new JobError(name ? `Two different classes are registered as "${name}".` : 'The class has no name.', {
      code: 'InvalidJob',
      fix: "Give it a name of its own: registerClass(Class, 'name').",
    });
  }
  classByName.set(name, type);
  nameByPrototype.set(type.prototype, name);
  return type;
}

export function registeredName(prototype: object): string | undefined {
  return nameByPrototype.get(prototype);
}

export function registeredPrototype(name: string): object {
  const type = classByName.get(name);
  if (type) return type.prototype;
  throw new JobError(`The state holds an instance of the class "${name}", which this job does not register.`, {
    code: 'UnknownClass',
    fix: `Call registerClass(${name}), or registerClass(Renamed, '${name}') if the class has a new name.`,
  });
}

/** Assignment would run a setter, such as that of `__proto__`. */
export function defineField(target: object, name: string, value: unknown): void {
  Object.defineProperty(target, name, { value, writable: true, enumerable: true, configurable: true });
}
