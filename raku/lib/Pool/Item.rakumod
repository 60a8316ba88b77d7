# What a callback gets in place of a Pool::Job, for a map's item or a service's run.
unit class Pool::Item;

use Pool::Outcome;

has Int:D $.id is required;

has Int $.index;

has Pool::Outcome $.outcome;

multi method gist(Pool::Item:D: --> Str:D) { "job $!id" }

=begin pod

=head1 NAME

Pool::Item - an item of a map or a run of a service, as a callback sees it

=head1 SYNOPSIS

    my @squares = $pool.map([3, 4], :on-start({ say 'began item ', .index }));

For these, a callback gets a Pool::Item in place of a Pool::Job.

=head1 METHODS

=head2 id

The job's number in its pool.

=head2 index

The item's position in the map's input, from 0. Undefined for a service's run.

=head2 outcome

Once the item has finished, a Pool::Outcome with its status, error, exit-code, signal and pid, and
with C<:capture> its stdout and stderr. It lacks a call's value, which only the map gives.

=end pod
