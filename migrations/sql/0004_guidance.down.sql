CALL tdroute._drop_with_twins('next_link_after', 'next_link');
DROP FUNCTION tdroute._next_link, tdroute._guidance_run;
