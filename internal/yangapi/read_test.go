package yangapi_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/internal/yangapi"
	"github.com/yangbridge/yangbridge/snmodel"
)

func TestReads(t *testing.T) {
	root := withSession(t, open(t))
	id := must(call(t, root, establish(stream)))[0].Value
	root.URI = func(uint32) string { return "https://h/u" }
	xpath := func(text string) snmodel.FilterSpec {
		return snmodel.FilterSpec{XPath: "/ietf-subscribed-notifications:" + text}
	}
	own := []snmodel.Node{yangapi.RESTCONF.Container("own", yangapi.RESTCONF.Leaf("a", snmodel.String, "b"))}
	for want, q := range map[string]yangapi.Query{
		`{"subscriptions":{"subscription":[{"id":1},{"id":` + id + `}]}}`: {Filter: xpath("subscriptions/subscription"), Depth: 1},
		`{"subscriptions":{"subscription":[{"id":1}]}}`:                   {Filter: parse("<subscriptions/>").Subtree(), Depth: 2, Content: yangapi.Config},
		`{"subscriptions":{"subscription":[{"id":1,"receivers":{}}]}}`:    {Filter: parse(subscription("1", "", "<receivers/>")).Subtree(), Depth: 1},
		`{"filters":{},"subscriptions":{}}`:                               {Content: yangapi.Config, Depth: 1, Extra: own},
		`{"streams":{},"subscriptions":{},"ietf-yang-library:yang-library":{},"ietf-restconf:own":{},"ietf-yang-library:modules-state":{}}`: {
			Content: yangapi.NonConfig, Depth: 1, Extra: own},
		`{}`:                      {Filter: parse("").Subtree()},
		`{"ietf-restconf:a":"b"}`: {Path: must(yangapi.ParsePath("ietf-restconf:own/a")), Extra: own},
		`{"receiver":[{"name":"a"},{"name":"z"}]}`:                     {Path: path("subscriptions/subscription=1/receivers/receiver"), Depth: 1},
		`{"configured-subscription-state":"valid"}`:                    {Path: path("subscriptions/subscription=1/configured-subscription-state")},
		`{"state":"connecting"}`:                                       {Path: path("subscriptions/subscription=1/receivers/receiver=a/state")},
		`{"yangbridge:tls":false}`:                                     {Path: path("subscriptions/subscription=1/receivers/receiver=z/yangbridge:tls")},
		`{"ietf-restconf-subscribed-notifications:uri":"https://h/u"}`: {Path: path("subscriptions/subscription=" + id + "/ietf-restconf-subscribed-notifications:uri")},
	} {
		equal(t, asJSON(must(root.Read(q))...), want)
	}
	for _, text := range []string{"subscriptions/subscription=2", "subscriptions/subscription=1/receivers/receiver=a/yangbridge:password", "nothing"} {
		if _, err := root.Read(yangapi.Query{Path: path(text)}); !errors.Is(err, yangapi.ErrNotFound) {
			t.Errorf("%s: %v", text, err)
		}
	}
	for want, q := range map[string]yangapi.Query{
		"has 1 keys":         {Path: path("subscriptions/subscription/id")},
		"filter-unsupported": {Filter: snmodel.FilterSpec{XPath: "1 + 1"}},
	} {
		_, err := root.Read(q)
		expect(t, err, want)
	}
	_, err := as(root, "nobody").Read(yangapi.Query{RPC: "get-data"})
	expect(t, err, `"access-denied"|ietf-netconf-nmda:get-data`)

	// The user of a receiver sees the subscription, but not its other receivers.
	receivers := yangapi.Query{Filter: xpath("subscriptions/subscription/receivers/receiver"), Depth: 1}
	equal(t, asJSON(must(as(root, "ann").Read(receivers))...), `{"subscriptions":{"subscription":[{"id":1,"receivers":{"receiver":[{"name":"z"}]}}]}}`)
	equal(t, asJSON(must(as(root, "bob").Read(receivers))...), `{}`)
}

func TestModuleTexts(t *testing.T) {
	root := open(t)
	newer := strings.Replace(labModule, "2020-01-02;", "2021-01-02; // gr\xfc\xdfe", 1)
	for device, text := range map[string]string{"r1": newer, "secret": `module hush { namespace "urn:hush"; prefix h; }`} {
		name := strings.Fields(text)[1]
		must(root.Engine.SetDeviceModules(t.Context(), device, []gateway.DeviceModule{{Name: name, Digest: must(root.Engine.KeepModule(t.Context(), name, "", text))}}))
	}
	equal(t, must(root.Schema(t.Context(), "lab", "2020-01-02")), labModule)
	equal(t, must(root.Schema(t.Context(), "lab", "2021-01-02")), strings.Replace(newer, "\xfc\xdf", "üß", 1))
	for _, m := range root.Modules() {
		if text := must(root.Schema(t.Context(), m.Name, m.Revision)); !strings.HasPrefix(text, "module "+m.Name+" ") {
			t.Errorf("%v has the text %.40s", m, text)
		}
	}
	for want, name := range map[string][3]string{
		`"data-not-unique"`: {"root", "lab"}, "no revision": {"root", "lab", "1999-01-01"}, "no text": {"ann", "hush"},
		`"access-denied"`: {"nobody", "yangbridge"}, "": {"root", "hush"},
	} {
		_, err := as(root, name[0]).Schema(t.Context(), name[1], name[2])
		expect(t, err, want)
	}

	root.Location = func(name, revision string) string { return "https://h/" + name + "@" + revision }
	library := asJSON(must(root.Read(yangapi.Query{Path: must(yangapi.ParsePath("/ietf-yang-library:yang-library"))}))...)
	for name, has := range map[string]bool{"lab@2021-01-02": true, "hush@": true, "ietf-yang-push@2019-09-09": true, "ietf-ip@": false} {
		if strings.Contains(library, "https://h/"+name) != has {
			t.Errorf("the location of %s in %s", name, library)
		}
	}
	if slices.ContainsFunc(as(root, "ann").Modules(), func(m gateway.ModuleText) bool { return m.Name == "hush" }) {
		t.Error("ann sees the module of a device that she may not read")
	}
}
