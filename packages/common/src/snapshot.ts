// For the extensions, which do not import the wire formats.
export { snapshot } from '@tabtopics/core/wire';
