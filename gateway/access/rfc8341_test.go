package access_test

import (
	"strings"
	"testing"

	"github.com/yangbridge/yangbridge/gateway/access"
)

type lines = []string

func TestSection344Operations(t *testing.T) {
	const get, kill = "ietf-netconf:get", "ietf-subscribed-notifications:kill-subscription"
	for _, c := range []struct {
		name  string
		rules lines
		rpc   string
		want  bool
	}{
		{"step 3: close-session", lines{"action: deny"}, "ietf-netconf:close-session", true},
		{"step 3: only NETCONF's", lines{"action: deny"}, "other:close-session", false},
		{"step 7: the module", lines{"module-name: ietf-netconf, action: deny"}, get, false},
		{"step 7: another module", lines{"module-name: other, action: deny"}, get, true},
		{"step 7: the name", lines{"rpc-name: get, action: deny"}, get, false},
		{"step 7: any name", lines{"module-name: '*', rpc-name: '*', action: deny"}, get, false},
		{"step 7: another name", lines{"rpc-name: lock, action: deny"}, get, true},
		{"step 7: a notification rule", lines{"notification-name: get, action: deny"}, get, true},
		{"step 7: a data rule", lines{"path: /, action: deny"}, get, true},
		{"step 7: no exec bit", lines{"access-operations: read create, action: deny"}, get, true},
		{"step 7: the exec bit", lines{"access-operations: read exec, action: deny"}, get, false},
		{"step 8: the first rule decides", lines{"rpc-name: get, action: permit", "action: deny"}, get, true},
		{"step 10: default-deny-all", nil, kill, false},
		{"step 10: after the rules", lines{"rpc-name: kill-subscription, action: permit"}, kill, true},
		{"step 11: kill-session", nil, "ietf-netconf:kill-session", false},
		{"step 11: delete-config", nil, "ietf-netconf:delete-config", false},
		{"step 12: permit", nil, get, true},
		{"step 12: deny", lines{"exec-default: deny"}, get, false},
		{"a device's denial leaves RPCs alone", lines{"device: '*', action: deny"}, get, true},
		{"a stream's permit gives no RPC", lines{"stream: '*', access-operations: '*', action: permit"}, kill, false},
	} {
		module, rpc, _ := strings.Cut(c.rpc, ":")
		if got := rightsOf(t, c.rules...).MayExec(module, rpc); got != c.want {
			t.Errorf("%s: got %v", c.name, got)
		}
	}
}

func TestSection344GroupsAndRuleLists(t *testing.T) {
	p := policy(t, `rule-lists:
  - {name: first, groups: [a], rules: [{name: r, rpc-name: lock, action: permit}]}
  - {name: second, groups: [b, c], rules: [{name: r, rpc-name: get, action: permit}]}
  - {name: all, groups: ["*"], rules: [{name: r, action: deny}]}`,
		user("a", "a"), user("ca", "c", "a"), user("d", "d"), user("none"), user("root", "d", "admin"))
	for name, want := range map[string][2]bool{
		"a": {true, false}, "ca": {true, true}, "d": {false, false}, // steps 4 and 6
		"none": {true, true}, // step 5
		"root": {true, true}, // as in step 2
	} {
		if r := p.For(name); [2]bool{r.MayExec("m", "lock"), r.MayExec("m", "get")} != want {
			t.Errorf("%s: lock and get are not %v", name, want)
		}
	}
}

func TestSection345Data(t *testing.T) {
	const read, create, update, del, exec = access.Read, access.Create, access.Update, access.Delete, access.Exec
	for _, c := range []struct {
		name  string
		rules lines
		op    access.Operation
		path  string
		want  bool
	}{
		{"step 6: the module", lines{"module-name: m, action: deny"}, read, "m:a", false},
		{"step 6: an augmenting module", lines{"module-name: n, action: deny"}, read, "m:a/n:b", false},
		{"step 6: the node's module, not its parent's", lines{"module-name: m, action: permit"}, update, "m:a/n:b", false},
		{"step 6: the node", lines{"path: /m:a/b, action: deny"}, read, "m:a/b", false},
		{"step 6: a descendant", lines{"path: /m:a, action: permit"}, update, "m:a/b/n:c", true},
		{"step 6: an ancestor", lines{"path: /m:a/b, action: deny"}, read, "m:a", true},
		{"step 6: a namesake", lines{"path: /m:a/b, action: deny"}, read, "m:a/n:b", true},
		{"step 6: the root", lines{"path: /, action: deny"}, read, "m:a", false},
		{"step 6: the key", lines{`path: "/m:a/b[name='x']", action: deny`}, read, "m:a/b=x/c", false},
		{"step 6: another key", lines{`path: "/m:a/b[name='x']", action: deny`}, read, "m:a/b=y/c", true},
		{"step 6: no predicate", lines{"path: /m:a/b/c, action: deny"}, read, "m:a/b=y/c", false},
		{"step 6: a leaf-list", lines{`path: "/m:a/b[.='x']", action: permit`}, create, "m:a/b=x", true},
		{"step 6: USER", lines{`path: "/m:a/b[name=$USER]", action: permit`}, create, "m:a/b=eth0", true},
		{"step 6: not USER", lines{`path: "/m:a/b[name=$USER]", action: permit`}, create, "m:a/b=eve", false},
		{"step 6: a missing key permits nothing", lines{`path: "/m:a/b[other='x']", action: permit`}, create, "m:a/b=x", false},
		{"step 6: a missing key escapes nothing", lines{`path: "/m:a/b[other='x']", action: deny`}, read, "m:a/b=x", false},
		{"step 6: other rule types", lines{"rpc-name: '*', action: deny", "notification-name: '*', action: deny"}, read, "m:a", true},
		{"step 6: create", lines{"access-operations: create, action: permit"}, create, "m:a", true},
		{"step 6: create is not update", lines{"access-operations: create delete, action: permit"}, update, "m:a", false},
		{"step 6: update is not delete", lines{"access-operations: update, action: permit"}, del, "m:a", false},
		{"step 7: the first rule decides", lines{"path: /m:a/b, action: deny", "action: permit"}, del, "m:a/b", false},
		{"step 9: default-deny-all", nil, read, "ietf-netconf-acm:nacm/groups", false},
		{"step 9: after the rules", lines{"action: permit"}, read, "ietf-netconf-acm:nacm/groups", true},
		{"step 10", lines{"write-default: permit"}, update, "ietf-netconf-acm:nacm", false},
		{"step 11: permit", nil, read, "m:a", true},
		{"step 11: deny", lines{"read-default: deny"}, read, "m:a", false},
		{"step 11: nor any descendant", lines{"read-default: deny", "path: /m:a/b, action: permit"}, read, "m:a/b", false},
		{"step 12: deny", nil, del, "m:a", false},
		{"step 12: permit", lines{"write-default: permit"}, del, "m:a", true},
		{"step 13: permit", nil, exec, "m:a/reset", true},
		{"step 13: deny", lines{"exec-default: deny"}, exec, "m:a/reset", false},
		{"a device's denial leaves data alone", lines{"device: '*', action: deny"}, read, "m:a", true},
		{"publishing gives no data", lines{"stream: '*', access-operations: create, action: permit"}, create, "m:a", false},
	} {
		if got := rightsOf(t, c.rules...).MayAccessData(c.op, dataPath(c.path)...); got != c.want {
			t.Errorf("%s: got %v", c.name, got)
		}
	}
}

func TestSection346Notifications(t *testing.T) {
	const list = "/acme-itf:interfaces/interface"
	down := nested("eth0", "down")
	for _, c := range []struct {
		name    string
		rules   lines
		message string
		want    bool
	}{
		{"step 7: the module", lines{"module-name: acme-system, action: deny"}, startup, false},
		{"step 7: another module", lines{"module-name: acme-itf, action: deny"}, startup, true},
		{"step 7: the name", lines{"notification-name: sys-startup, action: deny"}, startup, false},
		{"step 7: another name", lines{"notification-name: sys-startup, action: deny"}, configChange, true},
		{"step 7: any name", lines{"notification-name: '*', action: deny"}, startup, false},
		{"step 7: other rule types", lines{"rpc-name: '*', action: deny", "path: /, action: deny"}, startup, true},
		{"step 7: no read bit", lines{"access-operations: exec create, action: deny"}, startup, true},
		{"step 8: the first rule decides", lines{"notification-name: sys-startup, action: permit", "action: deny"}, startup, true},
		{"step 10: default-deny-all", nil, keyMade, false},
		{"step 10: after the rules", lines{"notification-name: key-made, action: permit"}, keyMade, true},
		{"step 11: permit", nil, startup, true},
		{"step 11: deny", lines{"read-default: deny"}, startup, false},

		{"nested: by default", nil, down, true},
		{"nested: its path", lines{"path: " + list + "/down, action: deny"}, down, false},
		{"nested: a sibling's path", lines{"path: " + list + "/up, action: deny"}, down, true},
		{"nested: its entry", lines{`path: "` + list + `[name='eth0']", action: deny`}, down, false},
		{"nested: another entry", lines{`path: "` + list + `[name='eth1']", action: deny`}, down, true},
		{"nested: USER", lines{`path: "` + list + `[name=$USER]", action: permit`, "path: " + list + ", action: deny"}, down, true},
		{"nested: a denied ancestor", lines{"path: " + list + "/down, action: permit", "path: " + list + ", action: deny"}, down, false},
		{"nested: ancestors by default", lines{"read-default: deny", "path: " + list + "/down, action: permit"}, down, false},
		{"nested: permitted from the top", lines{"read-default: deny", "path: /acme-itf:interfaces, action: permit"}, down, true},
		{"nested: its own module", lines{"module-name: acme-optics, action: deny"}, nested("eth0", "acme-optics:dark"), false},
		{"nested: an ancestor's module", lines{"module-name: acme-itf, action: deny"}, nested("eth0", "acme-optics:dark"), false},
		{"nested: no notification rule", lines{"notification-name: '*', action: deny"}, down, true},
		{"nested: default-deny-all", nil, nested("eth0", "rekeyed"), false},
		{"nested: default-deny-all after the rules", lines{"path: " + list + "/rekeyed, action: permit"}, nested("eth0", "rekeyed"), true},
		{"nested: default-deny-all above", lines{"path: /acme-system:vault/opened, action: permit"}, `{"acme-system:vault":{"opened":{}}}`, false},
	} {
		r := record(t, acme(), c.message)
		if got := rightsOf(t, c.rules...).MayReceive(r, acme()); got != c.want || r.Untyped {
			t.Errorf("%s: got %v; untyped %v", c.name, got, r.Untyped)
		}
	}
}

// The groups are those of appendix A.1, with the administrators renamed so that rules bind them.
func TestAppendixA(t *testing.T) {
	type check struct {
		user, what string
		may        func(*access.Rights) bool
		want       bool
	}
	exec := func(name, module, rpc string, want bool) check {
		return check{name, rpc, func(r *access.Rights) bool { return r.MayExec(module, rpc) }, want}
	}
	data := func(name string, op access.Operation, path string, want bool) check {
		return check{name, path, func(r *access.Rights) bool { return r.MayAccessData(op, dataPath(path)...) }, want}
	}
	receive := func(name, message string, want bool) check {
		return check{name, message, func(r *access.Rights) bool { return r.MayReceive(record(t, acme(), message), acme()) }, want}
	}
	const monitoring, dummy = "ietf-netconf-monitoring:netconf-state", "acme-itf:interfaces/interface=dummy"
	for section, c := range map[string]struct {
		config string
		checks []check
	}{
		"A.2": {`
exec-default: deny
rule-lists:
  - {name: g, groups: [guest], rules: [{name: a, module-name: ietf-netconf-monitoring, access-operations: "*", action: deny}]}
  - name: l
    groups: [limited]
    rules:
      - {name: a, module-name: ietf-netconf-monitoring, access-operations: read, action: permit}
      - {name: b, module-name: "*", access-operations: exec, action: permit}
  - {name: s, groups: [staff], rules: [{name: a, module-name: "*", access-operations: "*", action: permit}]}`, []check{
			data("guest", access.Read, monitoring, false), data("wilma", access.Read, monitoring, true),
			data("wilma", access.Update, monitoring, false), data("andy", access.Update, monitoring, true),
			exec("guest", "ietf-netconf", "get", false), exec("wilma", "ietf-netconf", "kill-session", true),
		}},
		"A.3": {`
exec-default: deny
rule-lists:
  - name: gl
    groups: [limited, guest]
    rules:
      - {name: a, module-name: ietf-netconf, rpc-name: kill-session, access-operations: exec, action: deny}
      - {name: b, module-name: ietf-netconf, rpc-name: delete-config, access-operations: exec, action: deny}
  - {name: l, groups: [limited], rules: [{name: a, module-name: ietf-netconf, rpc-name: edit-config, access-operations: exec, action: permit}]}`, []check{
			exec("guest", "ietf-netconf", "kill-session", false), exec("wilma", "ietf-netconf", "delete-config", false),
			exec("wilma", "ietf-netconf", "edit-config", true), exec("guest", "ietf-netconf", "edit-config", false),
		}},
		"A.4": {`
rule-lists:
  - {name: g, groups: [guest], rules: [{name: a, path: "/ietf-netconf-acm:nacm", access-operations: "*", action: deny}]}
  - name: l
    groups: [limited]
    rules: [{name: a, path: "/acme:acme-netconf/acme:config-parameters", access-operations: read create update delete, action: permit}]
  - name: gl
    groups: [guest, limited]
    rules: [{name: a, path: "/acme-itf:interfaces/acme-itf:interface[acme-itf:name='dummy']", access-operations: read update, action: permit}]
  - {name: s, groups: [staff], rules: [{name: a, path: "/acme-itf:interfaces/interface", access-operations: "*", action: permit}]}`, []check{
			data("guest", access.Read, "ietf-netconf-acm:nacm", false),
			data("wilma", access.Create, "acme:acme-netconf/config-parameters/x", true),
			data("guest", access.Create, "acme:acme-netconf/config-parameters/x", false),
			data("guest", access.Update, dummy+"/mtu", true), data("wilma", access.Update, dummy, true),
			data("wilma", access.Create, dummy, false), data("wilma", access.Delete, dummy, false),
			data("wilma", access.Update, dummy+"2", false), data("andy", access.Delete, dummy+"2", true),
		}},
		"A.5": {`
rule-lists:
  - name: gl
    groups: [limited, guest]
    rules: [{name: a, module-name: acme-system, notification-name: sys-config-change, access-operations: read, action: deny}]`, []check{
			receive("guest", configChange, false), receive("wilma", configChange, false),
			receive("wilma", startup, true), receive("andy", configChange, true),
		}},
	} {
		p := policy(t, c.config, user("andy", "staff"), user("wilma", "limited"), user("guest", "guest"))
		for _, check := range c.checks {
			if got := check.may(p.For(check.user)); got != check.want {
				t.Errorf("%s: %s, %s: got %v", section, check.user, check.what, got)
			}
		}
	}
}
