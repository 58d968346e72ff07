package auth

import (
	"crypto/rsa"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"
)

const minRSABits = 2048

// sshKeys returns the user's keys in their wire form.
func (u User) sshKeys() ([]string, error) {
	var keys []string
	for i, line := range u.SSHKeys {
		key, err := parseSSHKey(line)
		if err != nil {
			return nil, fmt.Errorf("key %d in the ssh-keys of user %q %w", i+1, u.Name, err)
		}
		keys = append(keys, string(key.Marshal()))
	}
	return keys, nil
}

// parseSSHKey's errors do not quote the line, which may be a private key.
func parseSSHKey(line string) (ssh.PublicKey, error) {
	line = strings.TrimSpace(line)
	key, _, options, _, err := ssh.ParseAuthorizedKey([]byte(line))
	switch {
	case strings.Contains(line, "PRIVATE KEY-----"):
		return nil, errors.New("is a private key; give the line in its .pub file")
	case err != nil:
		return nil, errors.New(`is not a public key; give the line in a .pub file, such as "ssh-ed25519 AAAA..."`)
	case strings.Contains(line, "\n"):
		return nil, errors.New("has several lines; give each key as an entry of its own")
	case len(options) > 0:
		return nil, errors.New("has options, which the gateway would not enforce; remove them")
	}
	if _, ok := key.(*ssh.Certificate); ok {
		return nil, errors.New("is a certificate; give the public key itself")
	}
	if plain, ok := key.(ssh.CryptoPublicKey); ok {
		k, isRSA := plain.CryptoPublicKey().(*rsa.PublicKey)
		if key.Type() == ssh.InsecureKeyAlgoDSA || isRSA && k.N.BitLen() < minRSABits { //nolint:staticcheck // named to refuse it
			return nil, fmt.Errorf("is too weak; use Ed25519, ECDSA, or RSA of %d bits or more", minRSABits)
		}
	}
	return key, nil
}

// HasSSHKey reports whether the key is one of the user's. The caller has the client prove that it
// holds the private key. A miss is neither slowed nor logged, since clients offer all keys they have.
func (a *Authenticator) HasSSHKey(user string, key ssh.PublicKey) bool {
	return slices.Contains(a.users.Load().sshKeys[user], string(key.Marshal()))
}
