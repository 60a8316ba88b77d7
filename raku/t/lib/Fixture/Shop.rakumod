# A precompiled module with variables of its own, for the tests of closures.
unit module Fixture::Shop;

my Int  $tax = 1;
my Lock $lock .= new;
my      $receipts;
our     $currency = 'EUR';
our     @offers is export;
our     $motto is export = 'cheap';

sub set-tax(Int $percent) is export { $tax = $percent }
sub taxed(Int $price) is export { $lock.protect({ $price + $price * $tax div 100 }) }
sub discounter(Int $off) is export { -> Int $price { taxed($price - $off) } }
sub motto() is export { $motto }
sub open-receipts() is export { $receipts = $*PROGRAM.open }
sub receipts-are-open() is export { $receipts.defined }

role Priced is export { method price() { taxed(self.net) } }

class Basket does Priced is export {
    my Int $made = 0;
    has Int $.net;
    submethod TWEAK() { $made++ }
    method made() { $made }
}
