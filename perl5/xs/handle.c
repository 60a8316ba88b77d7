// Reads what a Perl handle has to give at once, through its layers and from its buffers, and
// readies a handle for a command.

#include "binding.h"

#include <perliol.h>
#include <poll.h>

#define PIECE_SIZE (1 << 16)

static PerlIO *stream_of(pTHX_ SV *handle) {
    IO *io = sv_2io(handle);
    if (!IoIFP(io) || IoTYPE(io) == IoTYPE_WRONLY || IoTYPE(io) == IoTYPE_APPEND)
        throw_error(aTHX_ "invalid",
                    newSVpvs_flags("the handle of lines is not open for reading", SVs_TEMP));
    return IoIFP(io);
}

static bool has_buffered(pTHX_ PerlIO *stream) {
    for (PerlIO *layer = stream; PerlIOValid(layer); layer = PerlIONext(layer))
        if (PerlIO_has_cntptr(layer) && PerlIO_get_cnt(layer) > 0)
            return true;
    return false;
}

static bool is_readable(pTHX_ PerlIO *stream, int milliseconds) {
    struct pollfd watch = {.fd = PerlIO_fileno(stream), .events = POLLIN};
    return watch.fd < 0 || poll(&watch, 1, milliseconds) > 0;
}

// How much can be asked for without a second read of the descriptor. One byte fills the buffer.
static size_t ready_size(pTHX_ PerlIO *stream, size_t most) {
    if (!PerlIO_has_cntptr(stream))
        return most;
    SSize_t count = PerlIO_get_cnt(stream);
    return count < 1 ? 1 : (size_t)count < most ? (size_t)count : most;
}

// read_piece($handle, $milliseconds): returns the next bytes, which are none if the time passes
// first. With a negative time it only empties the buffers. With the last bytes it returns an
// errno too, which is 0 unless a read failed.
XS_INTERNAL(xs_read_piece) {
    ARGUMENTS(2, 2, "handle, milliseconds");
    PerlIO *stream = stream_of(aTHX_ ST(0));
    int patience = SvIV(ST(1));
    SV *piece = sv_2mortal(newSV(PIECE_SIZE)), *ending = &PL_sv_undef;
    size_t size = 0;
    while (size < PIECE_SIZE && (has_buffered(aTHX_ stream) ||
                                 (patience >= 0 && is_readable(aTHX_ stream, size ? 0 : patience)))) {
        errno = 0;
        SSize_t got =
            PerlIO_read(stream, SvPVX(piece) + size, ready_size(aTHX_ stream, PIECE_SIZE - size));
        if (got > 0) {
            size += got;
            continue;
        }
        int cause = PerlIO_error(stream) ? (errno ? errno : EIO) : 0;
        if (cause == EAGAIN || cause == EINTR)
            PerlIO_clearerr(stream);
        else
            ending = sv_2mortal(newSViv(cause));
        break;
    }
    SvCUR_set(piece, size);
    *SvEND(piece) = '\0';
    SvPOK_on(piece);
    ST(0) = piece;
    ST(1) = ending;
    XSRETURN(2);
}

// describe_handle($handle): whether it gives characters, and how many lines were read from it.
XS_INTERNAL(xs_describe_handle) {
    ARGUMENTS(1, 1, "handle");
    SV *handle = ST(0);
    EXTEND(SP, 1);
    ST(0) = boolSV(PerlIO_isutf8(stream_of(aTHX_ handle)) > 0);
    ST(1) = sv_2mortal(newSViv(IoLINES(sv_2io(handle))));
    XSRETURN(2);
}

// settle_handle($handle): brings the descriptor to where the program takes the handle to be.
// Returns the errno of a write that failed, or 0, and whether bytes are left that Perl has read ahead.
XS_INTERNAL(xs_settle_handle) {
    ARGUMENTS(1, 1, "handle");
    IO *io = sv_2io(ST(0));
    EXTEND(SP, 1);
    errno = 0;
    int cause = IoOFP(io) && PerlIO_flush(IoOFP(io)) != 0 ? (errno ? errno : EIO) : 0;
    PerlIO *input = IoIFP(io);
    // A seek that fails would drop what a layer has pushed back.
    if (input && has_buffered(aTHX_ input) && lseek(PerlIO_fileno(input), 0, SEEK_CUR) >= 0) {
        Off_t position = PerlIO_tell(input);
        if (position >= 0)
            PerlIO_seek(input, position, SEEK_SET);
    }
    ST(0) = sv_2mortal(newSViv(cause));
    ST(1) = boolSV(input && has_buffered(aTHX_ input));
    XSRETURN(2);
}

XS_INTERNAL(xs_flush_all) {
    ARGUMENTS(0, 0, "");
    flush_handles(aTHX);
    XSRETURN_EMPTY;
}

void boot_handle(pTHX) {
    newXS("Pool::XS::settle_handle", xs_settle_handle, __FILE__);
    newXS("Pool::XS::flush_all", xs_flush_all, __FILE__);
    newXS("Pool::XS::read_piece", xs_read_piece, __FILE__);
    newXS("Pool::XS::describe_handle", xs_describe_handle, __FILE__);
}
