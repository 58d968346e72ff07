package gateway

// ModuleText names a module or submodule whose text the gateway has.
type ModuleText struct {
	// Revision is empty if the module has none. The Namespace of a submodule is that of its module.
	Name, Revision, Namespace string
}
