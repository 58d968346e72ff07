package config

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/yangbridge/yangbridge/gateway/access"
	"github.com/yangbridge/yangbridge/internal/auth"
)

const noUser = "no user is in the group"

func (r *resolver) users() {
	certificates := r.plan.GRPC.Files.ClientCA != "" || r.plan.HTTP.Files.ClientCA != ""
	taken := map[string]key{}
	for i, u := range r.Users {
		k := key("users").index(i)
		user := auth.User{Name: u.Name, Password: u.Password, PasswordHash: u.PasswordHash}
		r.plan.Users = append(r.plan.Users, user)
		r.unique(k, u.Name, taken)
		if err := (auth.User{Name: u.Name}).Check(); err != nil {
			if u.Name != "" {
				r.fail(k.child("name"), "%v", err)
			}
		} else if err := user.Check(); err != nil {
			r.fail(k.child("password-hash"), "%v", err)
		}
		if u.Password == "" && u.PasswordHash == "" && !certificates {
			r.warn(k, "the user cannot log in; give it a password or password-hash, or set a listener's tls.client-ca")
		}
	}
}

func (r *resolver) access() {
	rules := r.Access
	if rules.Users = nil; len(r.Users) == 0 {
		if !reflect.ValueOf(rules).IsZero() && !r.origin.isUnread("users") {
			r.fail("access", "with no users, every client may do everything and no rule applies; add users, or remove access")
		}
		return
	}
	for _, u := range r.Users {
		rules.Users = append(rules.Users, access.User{Name: u.Name, Groups: u.Groups})
	}
	r.checkGroups()
	policy, err := access.New(rules)
	for _, err := range unjoin(err) {
		e, ok := errors.AsType[*access.ConfigError](err)
		if !ok {
			r.fail("access", "%v", err)
		} else if len(e.Key) != 3 || e.Key[0] != "users" || e.Key[2] != "name" { // Those are checked with the users.
			r.fail(accessKey(e), "%s", e.Message)
		}
	}
	for _, w := range rules.Warnings() {
		if !strings.Contains(w.Message, noUser) { // checkGroups says that, with the nearest name
			r.warn(accessKey(w), "%s", w.Message)
		}
	}
	r.plan.Settings.Access = policy
}

// checkGroups warns of rules for a group that has no user: a misspelt one would deny nobody. It is
// no mistake, or else a group's last user could not be removed by a reload.
func (r *resolver) checkGroups() {
	known := map[string]bool{access.AdminGroup: true}
	for i, u := range r.Users {
		if r.origin.isUnread(key("users").index(i).child("groups")) {
			return
		}
		for _, group := range u.Groups {
			known[group] = true
		}
	}
	groups := slices.Sorted(maps.Keys(known))
	for i, list := range r.Access.RuleLists {
		for j, group := range list.Groups {
			if known[group] || group == "" || group[0] == '*' {
				continue
			}
			fix := "add it to a user's groups, or remove it here"
			if near := nearest(group, groups); near != "" {
				fix = fmt.Sprintf("did you mean %q?", near)
			}
			r.warn(key("access.rule-lists").index(i).child("groups").index(j), noUser+" %.64q; %s", group, fix)
		}
	}
}

func accessKey(e *access.ConfigError) key {
	k := key("access")
	if slices.Index(e.Key, "users") == 0 {
		k = ""
	}
	for _, part := range e.Key {
		if i, err := strconv.Atoi(part); err == nil {
			k = k.index(i)
		} else {
			k = k.child(part)
		}
	}
	return k
}
