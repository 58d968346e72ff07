package encoders_test

import (
	"bytes"
	"encoding/xml"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/internal/testenv"
	"github.com/yangbridge/yangbridge/snmodel"
)

func TestXPathInXMLAgreesWithYanglint(t *testing.T) {
	program, dir := testenv.Program(t, "yanglint"), t.TempDir()
	write := func(name string, data []byte) string {
		if err := os.WriteFile(filepath.Join(dir, name), data, 0o600); err != nil {
			t.Fatal(err)
		}
		return filepath.Join(dir, name)
	}
	own := write("m.yang", []byte(`module m { namespace "urn:m"; prefix m; import ietf-yang-types { prefix y; } leaf x { type y:xpath1.0; } }`))
	other := write("o.yang", []byte(`module o { namespace "urn:o"; prefix o; }`))
	m := snmodel.Module{Name: "m", Namespace: "urn:m"}
	for _, value := range []string{
		"/m:a/b[c='x']", "/m:a[o:b/c=1 and d]/o:e/f", "/m:a//b/../c | /d", "/m:a/child::b[count(o:c/d)>e div 2]/text()",
	} {
		n := m.Leaf("x", snmodel.XPath, value)
		n.Extra = &snmodel.Extra{Prefixes: []snmodel.Prefix{snmodel.Prefix(m), {Name: "o", Namespace: "urn:o"}}}
		theirs, err := exec.Command(program, "-D", "-D", "-f", "xml", own, other, write("x.json", encoders.AppendJSON(nil, &n))).CombinedOutput()
		if err != nil {
			t.Fatalf("%v: %s", err, theirs)
		}
		var got, want string
		if ours := encoders.AppendXML(nil, &n); xml.Unmarshal(ours, &got) != nil || xml.Unmarshal(theirs, &want) != nil || got != want {
			t.Errorf("%s:\n got %s\nwant %s", value, ours, bytes.TrimSpace(theirs))
		}
	}
}
