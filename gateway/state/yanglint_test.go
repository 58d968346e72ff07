package state_test

import (
	"encoding/json"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gateway/state"
	"github.com/yangbridge/yangbridge/internal/testenv"
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

func write(t *testing.T, name string, text []byte) string {
	file := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(file, text, 0o600); err != nil {
		t.Fatal(err)
	}
	return file
}

// The official modules, with the features that the library announces, accept the whole state.
func TestYanglintAcceptsTheState(t *testing.T) {
	yanglint, official := testenv.Program(t, "yanglint"), testenv.Shared(t, "yang/ietf")
	engine := open(t)
	populate(t, engine)
	nodes := must(state.Read(engine, "root"))

	var features []string
	for _, m := range nodes[3].Child("module-set").Children {
		if m.Name == "module" && m.Child("name").Value == snmodel.SubscribedNotifications.Name {
			for _, leaf := range m.Children {
				if leaf.Name == "feature" {
					features = append(features, leaf.Value)
				}
			}
		}
	}
	// libyang enables the deprecated tree too, and wants its mandatory leaf.
	library := nodes[3].Module
	nodes = append(nodes, library.Container("modules-state", library.Leaf("module-set-id", snmodel.String, "1")))

	var asXML []byte
	members := map[string]json.RawMessage{}
	for _, n := range nodes {
		asXML = encoders.AppendXML(asXML, &n)
		if err := json.Unmarshal(encoders.AppendJSON(nil, &n), &members); err != nil {
			t.Fatal(err)
		}
	}
	lint := func(name string, data []byte) (string, error) {
		output, err := exec.Command(yanglint, "-y", "-p", official, "-t", "data", "-f", "json",
			"-F", snmodel.SubscribedNotifications.Name+":"+strings.Join(features, ","),
			filepath.Join(official, "ietf-subscribed-notifications@2019-09-09.yang"),
			filepath.Join(testenv.Root(t), "snmodel", "schema", "builtin", "yangbridge.yang"), write(t, name, data)).CombinedOutput()
		return string(output), err
	}
	for name, data := range map[string][]byte{"state.xml": asXML, "state.json": must(json.Marshal(members))} {
		if output, err := lint(name, data); err != nil || !strings.Contains(output, `"yangbridge:lag"`) || !strings.Contains(output, `"device:core"`) {
			t.Errorf("%s: %v\n%s", name, err, output)
		}
		if _, err := lint(name, []byte(strings.ReplaceAll(string(data), "active", "asleep"))); err == nil {
			t.Errorf("%s: a state that does not exist was accepted", name)
		}
	}
}

// The gateway's module-set is closed under the imports of the official modules.
func TestLibraryIsComplete(t *testing.T) {
	official := testenv.Shared(t, "yang/ietf")
	listed, needed := map[string]bool{}, map[string]bool{}
	for _, m := range must(state.Read(open(t), "root", state.YangLibrary))[0].Child("module-set").Children[1:] {
		name := m.Child("name").Value
		listed[name] = true
		if m.Name == "module" {
			needed[name] = true
		}
		file := filepath.Join(official, name+"@"+m.Child("revision").Value+".yang")
		if name == snmodel.Yangbridge.Name {
			file = filepath.Join(testenv.Root(t), "snmodel", "schema", "builtin", "yangbridge.yang")
		}
		header := must(schema.Inspect(string(must(os.ReadFile(file)))))
		if header.Namespace != m.Child("namespace").Value {
			t.Errorf("%s has the namespace %s", name, header.Namespace)
		}
		for _, d := range header.Imports {
			needed[d.Name] = true
		}
	}
	if !maps.Equal(listed, needed) {
		t.Errorf("listed %v, needed %v", listed, needed)
	}
}
