package access_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/yangbridge/yangbridge/gateway/access"
)

func TestMistakesAreNamed(t *testing.T) {
	rule := func(fields string) string {
		return "rule-lists: [{name: l, groups: [g], rules: [{name: fine, action: deny}, {" + fields + "}]}]"
	}
	const at = "rule-lists[0].rules[1]."
	for _, c := range []struct {
		config    string
		key, text string
		users     []access.User
	}{
		{config: "read-default: allow", key: "read-default", text: `permit or deny, not "allow"`},
		{config: "rule-lists: [{groups: [g]}]", key: "rule-lists[0].name", text: "needs a name"},
		{config: "rule-lists: [{name: l}]", key: "rule-lists[0].groups", text: "no group"},
		{config: "rule-lists: [{name: l, groups: ['*x']}]", key: "rule-lists[0].groups", text: "cannot name a group"},
		{config: "rule-lists: [{name: l, groups: [g]}, {name: l, groups: [g]}]", key: "rule-lists[1].name", text: "same name"},
		{config: rule("name: fine, action: deny"), key: at + "name", text: "same name"},
		{config: rule("name: r"), key: at + "action", text: `rule "r": action must be permit or deny`},
		{config: rule("name: r, module-name: 'ietf-*', action: deny"), key: at + "module-name", text: "one YANG identifier"},
		{config: rule("name: r, notification-name: 'm:n', action: deny"), key: at + "notification-name", text: "no prefix"},
		{config: rule("name: r, rpc-name: a, path: /, action: deny"), key: at + "path", text: "at most one of"},
		{config: rule("name: r, path: /a, action: deny"), key: at + "path", text: "a module's name and a colon at character 2"},
		{config: rule("name: r, rpc-name: a, device: d, action: deny"), key: at + "rpc-name", text: "concerns events"},
		{config: rule("name: r, device: r1@s, action: deny"), key: at + "device", text: "can match no name"},
		{config: rule("name: r, access-operations: write, action: deny"), key: at + "access-operations", text: `"write" is no access operation`},
		{config: rule("name: r, rpc-name: a, access-operations: read, action: deny"), key: at + "access-operations", text: "only exec"},
		{config: rule("name: r, stream: s, access-operations: update, action: permit"), key: at + "access-operations", text: "create for publishing"},
		{config: rule("name: r, stream: s, module-name: m, access-operations: create, action: deny"), key: at + "access-operations", text: "stream and device alone"},
		{config: "{}", users: []access.User{user("")}, key: "users[0].name", text: "needs a name"},
		{config: "{}", users: []access.User{user("a"), user("a", "admin")}, key: "users[1].name", text: "same name"},
		{config: "{}", users: []access.User{user("a", "*")}, key: "users[0].groups", text: "cannot name a group"},
	} {
		p, err := access.New(parse(t, c.config, c.users...))
		fault, ok := errors.AsType[*access.ConfigError](err)
		if p != nil || !ok || err.Error() != fault.Error() || !strings.HasPrefix(err.Error(), c.key+": ") || !strings.Contains(fault.Message, c.text) {
			t.Errorf("%s: got %v, want only %s: ...%s...", c.config, err, c.key, c.text)
		}
	}
}

func TestEveryMistakeIsReported(t *testing.T) {
	_, err := access.New(parse(t, "{exec-default: x, rule-lists: [{name: l, groups: [g], rules: [{name: a}, {name: b}]}]}"))
	if err == nil || strings.Count(err.Error(), "must be permit or deny") != 3 {
		t.Errorf("got %v", err)
	}
}

func TestWarnings(t *testing.T) {
	config := parse(t, "rule-lists: [{name: a, groups: [readers, raeders]}, {name: b, groups: [admin, '*']}]", user("ann", "readers"), user("bob"))
	var got []string
	for _, w := range config.Warnings() {
		got = append(got, w.Error())
	}
	if want := []string{
		`rule-lists[0].groups: rule-list "a": no user is in the group "raeders"`,
		`rule-lists[1].groups: rule-list "b": rules do not bind the group "admin", which may do everything`,
		`users[1].groups: user "bob": the user has no group, so not even the rules for "*" apply`,
	}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
