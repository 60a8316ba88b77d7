# Prints what the C compiler makes of each struct in pool.h. The bindings' tests compare with it.
#
#     struct NAME SIZE
#     field STRUCT NAME OFFSET SIZE ELEMENTS    ELEMENTS is 0 unless the field is an array

use v5.36;
use autodie;
use File::Temp qw(tempdir);
use FindBin;

my $include = "$FindBin::Bin/../include";
open my $in, '<', "$include/pool.h";
my $header = do { local $/ = undef; <$in> };
close $in;
$header =~ s{//.*}{}g;

my $folder = tempdir(CLEANUP => 1);
my $code   = "#include <pool.h>\n#include <stdio.h>\nint main(void) {\n";
while ($header =~ /typedef struct (\w+) \{(.*?)\}/sg) {
    my ($struct, $body) = @{^CAPTURE};
    $code .= qq[printf("struct $struct %zu\\n", sizeof($struct));\n];
    for my $declaration (grep { /\S/ } split /;/, $body) {
        my ($name, $elements) = $declaration =~ /(?|\(\*(\w+)\)()|(\w+)(?:\[(\d+)\])?\z)/;
        $code .= sprintf qq[printf("field $struct $name %%zu %%zu %d\\n", %s);\n], $elements || 0,
            "offsetof($struct, $name), sizeof((($struct *)0)->$name)";
    }
}
open my $compiler, '|-', qw(cc -xc -I), $include, '-o', "$folder/layout", q{-};
print {$compiler} "$code}\n";
close $compiler;
exit(system("$folder/layout") ? 1 : 0);
