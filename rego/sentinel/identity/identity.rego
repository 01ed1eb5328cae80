# METADATA
# description: |
#   The names of the caller. Trusted names can admit their bearer. Claimed names add those
#   that nobody vouched for, and may only count against it. Emails are in ASCII lower case.
#   Rules that every call meets test the input itself, and not a helper, so that OPA's index can skip them.
package sentinel.identity

import data.sentinel.match

# METADATA
# description: The caller's credential was checked.
verified if input.caller.verified == true

# METADATA
# description: The caller has no credential.
anonymous if not _subject

# METADATA
# description: The verified email, or an unverified one behind its prefix.
# scope: document
default trusted_emails := set()

trusted_emails := {_email} if {
	input.caller.verified == true
	input.caller.email_verified == true
} else := {_marked(_email)}

# METADATA
# description: The subject and the trusted emails.
trusted_names := {input.caller.subject} | trusted_emails if {
	input.caller.verified == true
	input.caller.subject != ""
} else := {_marked(_bare_subject)} | trusted_emails if {
	_bare_subject
} else := trusted_emails

# METADATA
# description: The trusted emails, and the email as the caller gave it.
# scope: document
default claimed_emails := set()

claimed_emails := {_email} | trusted_emails

# METADATA
# description: The trusted names, and the email and the subject as the caller gave them.
claimed_names := trusted_names | claimed_emails if {
	input.caller.verified == true
} else := union({trusted_names, claimed_emails, {_bare_subject}}) if {
	_bare_subject
} else := claimed_emails

# METADATA
# description: The teams of a verified caller.
# scope: document
default teams := set()

teams := {team | some team in input.caller.teams} if input.caller.verified == true

# METADATA
# description: The agent that makes the call for the caller. It is empty for a direct call.
via contains input.caller.chain[count(input.caller.chain) - 1]

# METADATA
# description: An agent makes the call for the caller.
delegated if input.caller.chain[0]

# METADATA
# description: The name is one of the caller's trusted ones, as a subject or as an email in any case.
# scope: document
is_named(name) if name in trusted_names

is_named(name) if match.lower_ascii(name) in trusted_emails

_subject := input.caller.subject if input.caller.subject != ""

_bare_subject := trim_prefix(_subject, "unverified:") if not verified

_email := match.lower_ascii(input.caller.email) if input.caller.email != ""

_marked(name) := concat("", ["unverified:", name])
