package state

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"runtime"
	"slices"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gateway/state/internal/model"
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

const (
	libraryModule = "ietf-yang-library"
	// ownName names the module-set and the schema of what the gateway itself implements.
	ownName = "gateway"
)

// implemented are the gateway's own modules, with the features that it has.
var implemented = map[string][]string{
	snmodel.SubscribedNotifications.Name:     subscriptionFeatures(),
	snmodel.YangPush.Name:                    {"on-change"},
	"ietf-restconf-subscribed-notifications": nil,
	"ietf-netconf":                           {"writable-running", "rollback-on-error", "validate", "xpath"},
	"ietf-netconf-monitoring":                nil,
	"ietf-netconf-nmda":                      nil,
	"ietf-restconf":                          nil,
	"ietf-restconf-monitoring":               nil,
	snmodel.Yangbridge.Name:                  nil,
	libraryModule:                            nil,
	"ietf-datastores":                        nil,
}

func subscriptionFeatures() []string {
	features := []string{"configured", "dscp", "encode-json", "encode-xml", "qos", "replay", "subtree", "xpath"}
	if runtime.GOOS == "linux" { // they take binding a socket to a device
		features = append(features, "interface-designation", "supports-vrf")
	}
	slices.Sort(features)
	return features
}

// revisions are those of the implemented modules that are not built in, and of the modules that a
// client needs to load the official texts of the implemented ones.
var revisions = map[string]string{
	"ietf-netconf":               "2011-06-01",
	"ietf-netconf-monitoring":    "2010-10-04",
	"ietf-netconf-nmda":          "2019-01-07",
	"ietf-netconf-with-defaults": "2011-06-01",
	"ietf-origin":                "2018-02-14",
	"ietf-restconf-monitoring":   "2017-01-26",
	"ietf-yang-patch":            "2017-02-22",
	"ietf-inet-types":            "2025-12-22",
	"ietf-interfaces":            "2018-02-20",
	"ietf-ip":                    "2018-02-22",
	"ietf-netconf-acm":           "2018-02-14",
	"ietf-network-instance":      "2019-01-21",
	"ietf-restconf":              "2017-01-26",
	"ietf-yang-metadata":         "2016-08-05",
	"ietf-yang-schema-mount":     "2019-01-14",
	"ietf-yang-types":            "2025-12-22",
}

// library returns a schema for the gateway, one for each device that has supplied modules, and one
// for all other devices. Devices with the same modules share a module-set.
func (r *reader) library() snmodel.Node {
	def := schema.Own().Top(libraryModule, YangLibrary)
	library := &model.YangLibrary{
		ModuleSet: map[string]*model.YangLibrary_ModuleSet{ownName: ownModules()},
		Schema:    map[string]*model.YangLibrary_Schema{ownName: {Name: new(ownName), ModuleSet: []string{ownName}}},
		Datastore: map[model.E_DatastoreRef]*model.YangLibrary_Datastore{
			model.DatastoreRef_running:     {Name: model.DatastoreRef_running, Schema: new(ownName)},
			model.DatastoreRef_operational: {Name: model.DatastoreRef_operational, Schema: new(ownName)},
		},
	}
	setNames := map[*schema.Set]string{}
	addSchema := func(name string, set *schema.Set) {
		if _, done := setNames[set]; !done {
			setNames[set] = ""
			if modules := suppliedModules(set); len(modules.Module)+len(modules.ImportOnlyModule) > 0 {
				setNames[set] = "modules-" + digest(r.tree.node(def.Child(libraryModule, "module-set"), modules))
				modules.Name, library.ModuleSet[setNames[set]] = new(setNames[set]), modules
			}
		}
		entry := &model.YangLibrary_Schema{Name: &name, ModuleSet: []string{ownName}}
		if setNames[set] != "" {
			entry.ModuleSet = append(entry.ModuleSet, setNames[set])
		}
		library.Schema[name] = entry
	}
	addSchema("default", r.Engine.Schema(""))
	for _, device := range r.devices() {
		addSchema("device:"+device, r.Engine.Schema(device))
	}
	library.ContentId = new(digest(r.tree.node(def, library)))
	if r.Location != nil {
		r.locate(library)
	}
	return r.tree.node(def, library)
}

// locate gives a location to each module and submodule whose text the gateway has.
func (r *reader) locate(library *model.YangLibrary) {
	known := map[[2]string]bool{}
	for _, m := range r.Engine.ModuleTexts(append(r.devices(), "")...) {
		known[[2]string{m.Name, m.Revision}] = true
	}
	location := func(name string, revision *string) []string {
		if revision = cmp.Or(revision, new("")); !known[[2]string{name, *revision}] {
			return nil
		}
		return []string{r.Location(name, *revision)}
	}
	for _, set := range library.ModuleSet {
		for name, m := range set.Module {
			m.Location = location(name, m.Revision)
			for name, s := range m.Submodule {
				s.Location = location(name, s.Revision)
			}
		}
		for key, m := range set.ImportOnlyModule {
			m.Location = location(key.Name, m.Revision)
			for name, s := range m.Submodule {
				s.Location = location(name, s.Revision)
			}
		}
	}
}

func digest(n snmodel.Node) string {
	sum := sha256.Sum256(encoders.AppendJSON(nil, &n))
	return hex.EncodeToString(sum[:8])
}

func ownModules() *model.YangLibrary_ModuleSet {
	modules := newModuleSet()
	modules.Name = new(ownName)
	for name, features := range implemented {
		addImplemented(modules, ownModule(name)).Feature = features
	}
	for name := range revisions {
		if _, ok := implemented[name]; !ok {
			addImportOnly(modules, ownModule(name))
		}
	}
	return modules
}

func ownModule(name string) *schema.Module {
	if m := schema.Own().Module(name); m != nil {
		return m
	}
	namespace := "urn:ietf:params:xml:ns:yang:" + name
	if name == "ietf-netconf" {
		namespace = "urn:ietf:params:xml:ns:netconf:base:1.0"
	}
	return &schema.Module{Module: snmodel.Module{Name: name, Namespace: namespace}, Revision: revisions[name]}
}

// suppliedModules returns, with no name, the modules of a schema that are not the gateway's own.
func suppliedModules(set *schema.Set) *model.YangLibrary_ModuleSet {
	modules := newModuleSet()
	for _, m := range set.Modules() {
		_, isImplemented := implemented[m.Name]
		switch own := schema.Own().Module(m.Name); {
		case isImplemented && m.Revision != ownModule(m.Name).Revision: // a schema implements one revision, but others import this
			addImportOnly(modules, m)
		case isImplemented || own != nil && own.Revision == m.Revision:
		case m.Implemented:
			addImplemented(modules, m)
		default:
			addImportOnly(modules, m)
		}
	}
	for _, m := range modules.Module {
		m.Deviation = slices.DeleteFunc(slices.Clone(m.Deviation), func(name string) bool { return modules.Module[name] == nil })
	}
	return modules
}

func newModuleSet() *model.YangLibrary_ModuleSet {
	return &model.YangLibrary_ModuleSet{
		Module:           map[string]*model.YangLibrary_ModuleSet_Module{},
		ImportOnlyModule: map[model.YangLibrary_ModuleSet_ImportOnlyModule_Key]*model.YangLibrary_ModuleSet_ImportOnlyModule{},
	}
}

func addImplemented(to *model.YangLibrary_ModuleSet, m *schema.Module) *model.YangLibrary_ModuleSet_Module {
	entry := &model.YangLibrary_ModuleSet_Module{
		Name: &m.Name, Revision: optional(m.Revision), Namespace: &m.Namespace, Feature: m.Features, Deviation: m.Deviations,
		Submodule: map[string]*model.YangLibrary_ModuleSet_Module_Submodule{},
	}
	for _, s := range m.Submodules {
		entry.Submodule[s.Name] = &model.YangLibrary_ModuleSet_Module_Submodule{Name: new(s.Name), Revision: optional(s.Revision)}
	}
	to.Module[m.Name] = entry
	return entry
}

func addImportOnly(to *model.YangLibrary_ModuleSet, m *schema.Module) {
	entry := &model.YangLibrary_ModuleSet_ImportOnlyModule{
		Name: &m.Name, Revision: &m.Revision, Namespace: &m.Namespace,
		Submodule: map[string]*model.YangLibrary_ModuleSet_ImportOnlyModule_Submodule{},
	}
	for _, s := range m.Submodules {
		entry.Submodule[s.Name] = &model.YangLibrary_ModuleSet_ImportOnlyModule_Submodule{Name: new(s.Name), Revision: optional(s.Revision)}
	}
	to.ImportOnlyModule[model.YangLibrary_ModuleSet_ImportOnlyModule_Key{Name: m.Name, Revision: m.Revision}] = entry
}
