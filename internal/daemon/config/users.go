package config

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/yangbridge/yangbridge/gateway/access"
	"github.com/yangbridge/yangbridge/gnmi"
	"github.com/yangbridge/yangbridge/internal/auth"
)

const (
	noUser    = "no user is in the group"
	minRewind = 100 * time.Millisecond
)

func (r *resolver) users() {
	certificates := r.plan.GRPC.Files.ClientCA != "" || r.plan.HTTP.Files.ClientCA != "" || r.plan.RESTCONF.Files.ClientCA != ""
	resume := r.resume()
	taken := map[string]key{}
	for i, u := range r.Users {
		k := key("users").index(i)
		user := auth.User{Name: u.Name, Password: u.Password, PasswordHash: u.PasswordHash}
		r.unique(k, u.Name, taken)
		if err := (auth.User{Name: u.Name}).Check(); err != nil {
			if u.Name != "" {
				r.fail(k.child("name"), "%v", err)
			}
		} else if err := user.Check(); err != nil {
			r.fail(k.child("password-hash"), "%v", err)
		}
		for j, line := range u.SSHKeys {
			if err := (auth.User{Name: "any", SSHKeys: []string{line}}).Check(); err != nil {
				r.fail(k.child("ssh-keys").index(j), "it %v", errors.Unwrap(err))
			}
		}
		user.SSHKeys = u.SSHKeys
		r.plan.Users = append(r.plan.Users, user)
		if u.Resume {
			r.plan.Resume[u.Name] = resume
		}
		// A receiver's user lends its rights, and need not log in.
		if u.Password == "" && u.PasswordHash == "" && len(u.SSHKeys) == 0 && !certificates && !r.isReceiversUser(u.Name) {
			r.warn(k, "the user cannot log in; give it a password or password-hash, or set a listener's tls.client-ca")
		}
	}
}

func (r *resolver) isReceiversUser(name string) bool {
	return slices.ContainsFunc(r.Subscriptions, func(s Configured) bool {
		return slices.ContainsFunc(s.Receivers, func(receiver Receiver) bool { return receiver.User == name })
	})
}

func (r *resolver) resume() *gnmi.Resume {
	given := r.GNMI.Resume
	r.failIf(given.Rewind != 0 && given.Rewind < minRewind, "gnmi.resume.rewind", "it is too short; the least is "+formatDuration(minRewind))
	if given != (Resume{}) && !slices.ContainsFunc(r.Users, func(u User) bool { return u.Resume }) {
		r.warn("gnmi.resume", "it applies to nobody; set resume: true on a user")
	}
	r.plan.Resume = map[string]*gnmi.Resume{}
	return new(gnmi.Resume(given))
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
