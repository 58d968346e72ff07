package main

import (
	"context"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/yangbridge/yangbridge/internal/client/display"
	"github.com/yangbridge/yangbridge/internal/probe"
)

func newProbeCommand() *cobra.Command {
	var (
		o      probe.Options
		format probe.Format
	)
	cmd := &cobra.Command{
		Use:   "probe [flags] USER@HOST[:PORT]",
		Short: "See what a NETCONF device offers, or why it cannot be reached",
		Long: `Connect to a device as "serve --netconf" would, and print its dialect, streams,
replay ranges and notifications, and the config to paste. It changes nothing there.
If a step fails, it says which and what to do, and exits 1.

` + deviceLoginHelp + `
On a terminal it asks for the password if the keys do not do.`,
		Example: `  yangbridge probe ops@r1.example
  yangbridge probe --key-file ops.key --timeout 30s ops@192.0.2.1:22
  yangbridge probe --format config ops@r1.example > yangbridge.yaml`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return usagef("name one device, as user@host or user@host:port")
			}
			return nil
		},
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := exclusive(cmd, "known-hosts", "host-key"); err != nil {
				return err
			}
			o.Target, o.Prompt = args[0], passwordPrompt(cmd.InOrStdin(), cmd.ErrOrStderr())
			o.Password, o.KeyPassphrase = deviceSecrets()
			ctx, line := showModules(cmd)
			report, err := probe.Run(ctx, o)
			if line.Stop(); err != nil {
				return usageError{err}
			}
			if err := report.Write(cmd.OutOrStdout(), format); err != nil || report.Failure == nil {
				return err
			}
			return report.Failure
		},
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVar(&o.KeyFile, "key-file", "", "the SSH private key `FILE`")
	f.StringVar(&o.KnownHosts, "known-hosts", "", "the `FILE` of host keys (default ~/.ssh/known_hosts)")
	f.StringVar(&o.HostKey, "host-key", "", "trust only the host key with this `FINGERPRINT`, SHA256:...")
	addParsed(cmd, &o.Timeout, "timeout", "10m", "give up after `DURATION`", parseDuration)
	addChoice(cmd, &format, "format", "`FORMAT`: text, json or config (default text on a terminal, else json)", probe.Text, probe.JSON, probe.Config)
	return cmd
}

// passwordPrompt returns nil unless both are terminals.
func passwordPrompt(stdin io.Reader, stderr io.Writer) func(context.Context, string) (string, error) {
	keyboard, ok := stdin.(*os.File)
	if !ok || !display.IsTerminal(keyboard) || !display.IsTerminal(stderr) {
		return nil
	}
	return func(ctx context.Context, question string) (string, error) {
		fd := int(keyboard.Fd())
		before, err := term.GetState(fd)
		if err != nil {
			return "", err
		}
		fmt.Fprint(stderr, display.Safe(question))
		defer fmt.Fprintln(stderr)
		typed := make(chan []byte, 1)
		go func() {
			password, _ := term.ReadPassword(fd) // the end of the input gives none
			typed <- password
		}()
		select {
		case password := <-typed:
			return string(password), nil
		case <-ctx.Done(): // the read goes on, and would leave the echo off
			_ = term.Restore(fd, before)
			return "", ctx.Err()
		}
	}
}
