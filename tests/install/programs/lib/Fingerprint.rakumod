unit module Fingerprint;

use Digest::MD5:from<Perl5> <md5_hex>;

sub fingerprint($text) is export { md5_hex($text).substr(0, 8) }
