package auth

import (
	"crypto/x509"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/crypto/bcrypt"

	"github.com/yangbridge/yangbridge/snmodel"
)

// maxCost is the highest bcrypt cost allowed. One check then takes seconds.
const maxCost = 16

var bcryptForm = regexp.MustCompile(`^\$2[aby]\$\d\d\$[./A-Za-z0-9]{53}$`)

// User is somebody who can log in. Any user can do so by a client certificate that has the name;
// for one with no password and no SSH key that is the only way.
type User struct {
	Name     string
	Password Secret
	// PasswordHash is a bcrypt hash.
	PasswordHash Secret
	// SSHKeys are public keys, each as a line of authorized_keys without options.
	SSHKeys []string
}

// Check reports what is wrong with the user. The error holds no secret.
func (u User) Check() error {
	switch {
	case u.Name == "":
		return errors.New("the user has no name")
	case len(u.Name) > snmodel.MaxNameLength:
		return fmt.Errorf("the user's name has %d bytes; the limit is %d", len(u.Name), snmodel.MaxNameLength)
	case !utf8.ValidString(u.Name) || strings.ContainsFunc(u.Name, unicode.IsControl):
		return fmt.Errorf("the user's name %q is not printable UTF-8", u.Name)
	case u.Password != "" && u.PasswordHash != "":
		return fmt.Errorf("user %q has both password and password-hash; keep one", u.Name)
	}
	if _, err := u.sshKeys(); err != nil || u.PasswordHash == "" {
		return err
	}
	cost, err := bcrypt.Cost([]byte(u.PasswordHash))
	switch {
	case err != nil || !bcryptForm.MatchString(string(u.PasswordHash)):
		return fmt.Errorf("the password-hash of user %q is not a bcrypt hash, which has 60 characters and "+
			"starts with $2a$, $2b$ or $2y$; htpasswd -nBC 10 NAME prints one after the colon", u.Name)
	case cost > maxCost:
		return fmt.Errorf("the password-hash of user %q has the cost %d; the limit is %d", u.Name, cost, maxCost)
	}
	return nil
}

// certificateNames returns the common name, and then the DNS, email and URI alternative names.
func certificateNames(c *x509.Certificate) []string {
	if c == nil {
		return nil
	}
	names := slices.Concat([]string{c.Subject.CommonName}, c.DNSNames, c.EmailAddresses)
	for _, uri := range c.URIs {
		names = append(names, uri.String())
	}
	return slices.DeleteFunc(names, func(name string) bool { return name == "" })
}
