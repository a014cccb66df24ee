// The build copies the library here, since a browser cannot resolve a package's name.
export { default } from "uplot";
