package main

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/yangbridge/yangbridge/internal/client"
	"github.com/yangbridge/yangbridge/snmodel"
)

// pushFlags are the flags that make a subscription one to the datastore.
type pushFlags struct{ snmodel.Push }

func (p *pushFlags) add(cmd *cobra.Command, now time.Time) {
	addParsed(cmd, &p.Period, "period", "", "print the state every `DURATION`, such as 10s", client.ParsePeriod)
	addParsed(cmd, &p.AnchorTime, "anchor-time", "", "with --period: count the periods from `TIME`",
		func(text string) (time.Time, error) { return client.ParseUntil(text, now) })
	cmd.Flags().BoolVar(&p.OnChange, "on-change", false, "print the state, and then its changes")
	addParsed(cmd, &p.DampeningPeriod, "dampening", "", "with --on-change: one update in `DURATION` at most", client.ParsePeriod)
	cmd.Flags().BoolVar(&p.NoSyncOnStart, "no-sync", false, "with --on-change: print only the changes")
	addParsed(cmd, &p.ExcludedChanges, "exclude", "", "with --on-change: leave out these `CHANGES`, such as create,delete", p.exclude)
	completeFlag(cmd, "exclude", cobra.FixedCompletions([]string{"create", "delete", "insert", "move", "replace"}, cobra.ShellCompDirectiveNoFileComp))
}

// exclude returns the excluded changes with those of one more flag.
func (p *pushFlags) exclude(text string) ([]snmodel.ChangeType, error) {
	known := []snmodel.ChangeType{snmodel.ChangeCreate, snmodel.ChangeDelete, snmodel.ChangeInsert, snmodel.ChangeMove, snmodel.ChangeReplace}
	changes := p.ExcludedChanges
	for word := range strings.SplitSeq(text, ",") {
		change := snmodel.ChangeType(strings.ToLower(strings.TrimSpace(word)))
		if !slices.Contains(known, change) {
			return nil, errors.New("give any of create, delete, insert, move and replace, with commas between them")
		}
		if !slices.Contains(changes, change) {
			changes = append(changes, change)
		}
	}
	return changes, nil
}

// apply turns the terms into those of a datastore subscription, if the flags ask for one.
func (p *pushFlags) apply(cmd *cobra.Command, terms *snmodel.Terms) error {
	given := cmd.Flags().Changed
	if given("anchor-time") && !given("period") {
		return usagef("--anchor-time needs --period")
	}
	for _, name := range []string{"dampening", "no-sync", "exclude"} {
		if given(name) && !p.OnChange {
			return usagef("--%s needs --on-change", name)
		}
	}
	trigger := "period"
	switch {
	case p.OnChange && given(trigger):
		return usagef("give --period or --on-change, not both")
	case p.OnChange:
		trigger = "on-change"
	case !given(trigger):
		return nil
	}
	for _, name := range []string{"stream", "since", "after-sequence"} {
		if given(name) {
			return usagef("--%s is for events, and --%s is for state; give one of them", name, trigger)
		}
	}
	terms.Stream, terms.Push = "", &p.Push
	return nil
}
