package yangapi_test

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/internal/yangapi"
	"github.com/yangbridge/yangbridge/snmodel"
)

func subscription(id, attributes, content string) string {
	return fmt.Sprintf("<subscriptions><subscription %s><id>%s</id>%s</subscription></subscriptions>", attributes, id, content)
}

func receiver(attributes, content string) string {
	return "<receivers><receiver " + attributes + "><name>a</name>" + content + "</receiver></receivers>"
}

func namedFilter(name, attributes string) string {
	return "<stream-filter " + attributes + "><name>" + name + "</name><stream-xpath-filter>/l:hot</stream-xpath-filter></stream-filter>"
}

const (
	grpc    = "<transport>yb:grpc</transport>"
	address = "<yb:address>127.0.0.1:9</yb:address>"
	login   = "<yb:username>u</yb:username><yb:password>secret</yb:password>"
)

func TestEditsOfASubscription(t *testing.T) {
	const (
		receivers = `"transport":"yangbridge:grpc","receivers":{"receiver":[{"name":"a","yangbridge:address":"127.0.0.1:9"}]}`
		start     = `"stream-filter-name":"file","stream":"NETCONF","dscp":1,` + receivers
		at        = `"error-path":"/subscriptions/subscription[id='5']`
	)
	for _, c := range []struct {
		name  string
		op    yangapi.Op
		edit  string
		want  string // the entry after it, if that differs
		error string
	}{
		{name: "a case replaces another", edit: subscription("5", "", "<stream-subtree-filter><l:hot/></stream-subtree-filter>"),
			want: `"stream-subtree-filter":{"lab:hot":{}},"stream":"NETCONF","dscp":1,` + receivers},
		{name: "an outer case too", edit: subscription("5", "", operational+periodic),
			want: `"ietf-yang-push:datastore":"ietf-datastores:operational","dscp":1,` + receivers + `,"ietf-yang-push:periodic":{"period":500}`},
		{name: "replace", edit: subscription("5", `nc:operation="replace"`, stream+grpc+receiver("", address)), want: `"stream":"NETCONF",` + receivers},
		{name: "delete a leaf", op: yangapi.OpNone, edit: subscription("05", "", `<dscp nc:operation="delete"/><stream>other</stream>`),
			want: `"stream-filter-name":"file","stream":"NETCONF",` + receivers},
		{name: "remove what is not there", edit: subscription("5", "", `<purpose nc:operation="remove"/>`)},
		{name: "delete what is not there", edit: subscription("5", "", `<purpose nc:operation="delete"/>`), error: `"data-missing"|` + at + `/purpose"`},
		{name: "create what is there", edit: subscription("5", `nc:operation="create"`, ""), error: `"data-exists"|` + at + `"`},
		{name: "none of what is not there", op: yangapi.OpNone, edit: subscription("6", "", ""), error: `"data-missing"`},
		{name: "mandatory leaf", edit: subscription("5", "", `<stream nc:operation="delete"/>`), error: `"missing-element"|stream is missing|` + at},
		{name: "mandatory choice", edit: subscription("6", "", grpc+receiver("", address)), error: `"data-missing"|"missing-choice"`},
		{name: "min-elements", edit: subscription("5", "", receiver(`nc:operation="delete"`, "")), error: `"operation-failed"|"too-few-elements"`},
		{name: "a trigger on a stream", edit: subscription("5", "", periodic), error: `"unknown-element"`},
		{name: "state", edit: subscription("5", "", receiver("", "<state>active</state>")), error: `"invalid-value"|receiver[name='a']/state"`},
		{name: "state at the top", edit: `<streams/>`, error: `"invalid-value"|is state`},
		{name: "access rules", edit: `<nacm xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm"/>`, error: `"operation-not-supported"`},
		{name: "no key", edit: `<filters><stream-filter/></filters>`, error: `"missing-element"|bad-element":"name"`},
		{name: "no filter", edit: `<filters><stream-filter><name>n</name></stream-filter></filters>`, error: `"missing-element"`},
		{name: "a key", edit: `<filters><stream-filter><name nc:operation="delete">file</name></stream-filter></filters>`, error: "delete the entry"},
		{name: "an operation", edit: subscription("5", `nc:operation="none"`, ""), error: `"bad-attribute"|bad-attribute":"operation"`},
		{name: "within a deletion", edit: subscription("5", `nc:operation="delete"`, `<dscp nc:operation="merge">2</dscp>`), error: `"bad-attribute"`},
		{name: "an address", edit: subscription("5", "", "<source-address>:::</source-address>"), error: `"invalid-value"|/source-address`},
		{name: "all or nothing", edit: "<filters>" + namedFilter("n", "") + "</filters>" + subscription("5", "", "<stream-filter-name>x</stream-filter-name>"),
			error: `"error-tag"`},
		{name: "from the file", edit: subscription("1", "", "<dscp>2</dscp>"), error: `"in-use"|config file`},
		{name: "a container with entries of the file", edit: `<subscriptions nc:operation="replace"/>`, error: `"in-use"|config file`},
	} {
		t.Run(c.name, func(t *testing.T) {
			root := open(t)
			expect(t, edit(t, root, yangapi.OpCreate, `<subscriptions nc:operation="merge"><subscription nc:operation="create"><id>5</id>`+
				stream+grpc+"<stream-filter-name>file</stream-filter-name><dscp>1</dscp>"+receiver("", address)+"</subscription></subscriptions>"), "")
			if c.op == "" {
				c.op = yangapi.OpMerge
			}
			if c.want == "" {
				c.want = start
			}
			expect(t, edit(t, root, c.op, c.edit), c.error)
			got := asJSON(must(root.Read(yangapi.Query{Content: yangapi.Config, Path: path("subscriptions/subscription=5")}))...)
			equal(t, got, `{"subscription":[{"id":5,`+c.want+`}]}`)
			if n := len(root.Engine.Configuration().Filters); n != 1 {
				t.Errorf("there are %d filters", n)
			}
		})
	}
}

func TestAStreamTakesThePlaceOfADatastoreAndItsTrigger(t *testing.T) {
	root := open(t)
	expect(t, edit(t, root, yangapi.OpMerge, subscription("5", "", operational+periodic+grpc+receiver("", address))), "")
	expect(t, edit(t, root, yangapi.OpMerge, subscription("5", "", stream)), "")
	if c := root.Engine.Configuration().Subscriptions[5]; c.Push != nil || c.Stream != "NETCONF" {
		t.Errorf("got %+v", c)
	}
}

// What a read gives can be written back, over entries of the file too, and makes an equal entry under another key.
func TestWhatIsReadCanBeWritten(t *testing.T) {
	for _, encoding := range []snmodel.Encoding{snmodel.EncodeXML, snmodel.EncodeJSON} {
		root := open(t)
		read := func() string {
			trees := must(root.Read(yangapi.Query{Content: yangapi.Config}))
			if encoding == snmodel.EncodeXML {
				return asXML(trees...)
			}
			return string(encoders.AppendJSONValue(nil, new(snmodel.Module{}.Container("", trees...))))
		}
		before, text := secrets(t, root), read()
		if strings.Contains(text, "secret") {
			t.Errorf("a secret is in %s", text)
		}
		expect(t, edit(t, root, yangapi.OpReplace, text), "")
		if after := secrets(t, root); !reflect.DeepEqual(before, after) {
			t.Errorf("%+v became %+v", before, after)
		}
		expect(t, edit(t, root, yangapi.OpReplace, strings.Replace(text, "a.example", "b.example", 1)), `"in-use"`)

		renamed := strings.NewReplacer("<id>1<", "<id>3<", `"id":1`, `"id":3`, "file", "copy", "<certificate xmlns=\"urn:yangbridge:yang:yangbridge\">CERT\n</certificate>", "",
			`"yangbridge:certificate":"CERT\n",`, "")
		expect(t, edit(t, root, yangapi.OpMerge, renamed.Replace(text)), "")
		config := root.Engine.Configuration()
		got, want := config.Subscriptions[3], config.Subscriptions[1]
		if len(got.Receivers) != 2 || len(config.Filters) != 2 || len(config.SelectionFilters) != 2 {
			t.Fatalf("got %+v", config)
		}
		a, z := fromFile.Receivers[1], fromFile.Receivers[0]
		a.Certificate, a.Key, a.Password, z.ConnectTimeout = "", "", "", got.Receivers[1].ConnectTimeout
		want.ID, want.Filter, want.Receivers = 3, got.Filter, append(want.Receivers[:0:0], a, z)
		if !reflect.DeepEqual(got, want) || z.ConnectTimeout.Milliseconds() != 2 || !strings.HasPrefix(got.Filter.XPath, "/lab:hot[") {
			t.Errorf("\n got %+v\nwant %+v", got, want)
		}
	}
}

func TestSecretsAreKeptUnlessTheyAreMeant(t *testing.T) {
	root := open(t)
	whole := stream + grpc + receiver("", address+"<yb:username>u</yb:username>")
	for _, c := range []struct{ edit, password string }{
		{subscription("5", "", receiver("", "<yb:address>127.0.0.1:8</yb:address>")), "secret"},
		{subscription("5", `nc:operation="replace"`, whole+"<dscp>2</dscp>"), "secret"},
		{subscription("5", `nc:operation="replace"`, strings.Replace(whole, ":9", ":8", 1)), ""},
		{subscription("5", "", receiver("", `<yb:password nc:operation="delete"/>`)), ""},
		{subscription("5", "", receiver(`nc:operation="replace"`, address+strings.Replace(login, "secret", "new", 1))), "new"},
	} {
		expect(t, edit(t, root, yangapi.OpMerge, subscription("5", `nc:operation="replace"`, stream+grpc+receiver("", address+login))), "")
		expect(t, edit(t, root, yangapi.OpMerge, c.edit), "")
		if got := secrets(t, root).Subscriptions[5].Receivers[0].Password; got != c.password {
			t.Errorf("after %s the password is %q", c.edit, got)
		}
	}
}

func TestEditsTellNothingOfWhatMayNotBeRead(t *testing.T) {
	root := open(t)
	ann := as(root, "ann")
	for range 2 { // without the hidden filter, and with it
		for _, op := range []string{"merge", "create", "delete", "remove"} {
			attribute := `nc:operation="` + op + `"`
			expect(t, edit(t, ann, yangapi.OpMerge, "<filters>"+namedFilter("hidden", attribute)+"</filters>"), `"access-denied"`)
			expect(t, edit(t, ann, yangapi.OpMerge, subscription("1", attribute, "")), `"access-denied"`)
			expect(t, edit(t, ann, yangapi.OpMerge, subscription("2", attribute, "")), `"access-denied"`)
		}
		expect(t, edit(t, root, yangapi.OpMerge, "<filters>"+namedFilter("hidden", "")+namedFilter("old", "")+"</filters>"), "")
	}
	expect(t, edit(t, as(root, "bob"), yangapi.OpMerge, "<filters>"+namedFilter("new", "")+"</filters>"), `"access-denied"`)
	expect(t, edit(t, as(root, "nobody"), yangapi.OpMerge, ""), `"access-denied"|edit-config`)

	mine := asXML(must(ann.Read(yangapi.Query{Content: yangapi.Config, Path: path("filters")}))...)
	expect(t, edit(t, ann, yangapi.OpReplace, strings.Replace(mine, ">old<", ">new<", 1)), "")
	config := root.Engine.Configuration()
	if f := config.Filters; len(f) != 3 || f["hidden"].IsZero() || f["new"].IsZero() || len(config.Subscriptions) != 1 {
		t.Errorf("got %+v", config)
	}
}

func TestChangesAtPaths(t *testing.T) {
	root := open(t)
	const entry = "filters/stream-filter=a%20b"
	data := func(text string) *yangapi.Element { return parse(text).Children[0] }
	for _, c := range []struct {
		change   yangapi.Change
		testOnly bool
		created  bool
		error    string
	}{
		{change: yangapi.Change{Op: yangapi.OpMerge, Path: path(entry), Data: data(namedFilter("a b", "")), MustExist: true}, error: `"data-missing"`},
		{change: yangapi.Change{Op: yangapi.OpReplace, Path: path(entry), Data: data(namedFilter("a b", ""))}, testOnly: true, created: true},
		{change: yangapi.Change{Op: yangapi.OpCreate, Path: must(path("filters").Below(data(namedFilter("a b", "")))), Data: data(namedFilter("a b", ""))}, created: true},
		{change: yangapi.Change{Op: yangapi.OpReplace, Path: path(entry), Data: data(`{"ietf-subscribed-notifications:stream-filter":[{"stream-subtree-filter":{}}]}`)}},
		{change: yangapi.Change{Op: yangapi.OpReplace, Path: path(entry + "/stream-xpath-filter"), Data: data("<stream-xpath-filter>/l:x</stream-xpath-filter>")}, created: true},
		{change: yangapi.Change{Op: yangapi.OpReplace, Path: path(entry + "/name"), Data: data("<name>a b</name>")}},
		{change: yangapi.Change{Op: yangapi.OpReplace, Path: path(entry), Data: data(namedFilter("c", ""))}, error: "a key cannot change"},
		{change: yangapi.Change{Op: yangapi.OpReplace, Path: path(entry), Data: data("<filters/>")}, error: "the path leads to"},
		{change: yangapi.Change{Op: yangapi.OpReplace, Path: path("filters/stream-filter"), Data: data(namedFilter("c", ""))}, error: "give the key"},
		{change: yangapi.Change{Op: yangapi.OpReplace, Path: path(entry)}, error: "needs data"},
		{change: yangapi.Change{Op: yangapi.OpDelete, Path: path(entry + "/name")}, error: "delete the entry"},
		{change: yangapi.Change{Op: yangapi.OpDelete, Path: path(entry + ",c")}, error: "one key"},
		{change: yangapi.Change{Op: yangapi.OpDelete, Path: path("subscriptions/subscription=9/dscp")}, error: `"data-missing"`},
		{change: yangapi.Change{Op: yangapi.OpDelete, Path: path(entry)}},
		{change: yangapi.Change{Op: yangapi.OpDelete, Path: path(entry)}, error: `"data-missing"|stream-filter[name='a b']`},
	} {
		created, err := root.Edit(t.Context(), c.testOnly, c.change)
		if expect(t, err, c.error); created != c.created {
			t.Errorf("%s %s: created is %v", c.change.Op, c.change.Path, created)
		}
	}
}

func TestALockNamesItsSession(t *testing.T) {
	holder := open(t)
	other := holder
	holder.Lock = must(holder.Engine.Lock(t.Context(), "root", 7))
	defer holder.Lock.Unlock()
	_, err := other.Engine.Lock(t.Context(), "root", 8)
	expect(t, err, `"lock-denied"|session-id":7`)
	change := "<filters>" + namedFilter("n", "") + "</filters>"
	expect(t, edit(t, other, yangapi.OpMerge, change), "lock")
	expect(t, edit(t, holder, yangapi.OpMerge, change), "")
}
